import type { AgentMessage } from "../../protocol/agent-messages.ts";
import { LOG_FRAME_BYTES, LOG_WINDOW_BYTES, type LogFrame } from "../../protocol/log-frame.ts";
import type { TaskStatus } from "../../protocol/task.ts";
import type { LogCursor, LogPiece } from "../log/task-log.ts";

/** A task, as far as the master is told of it. */
export interface Reportable {
  readonly sequence: number;
  readonly ended: boolean;
  /** Only the last piece read of such a log can be read again. */
  readonly logRolls: boolean;
  /** Where to begin reading its log. */
  logStart(): LogCursor;
  readLog(cursor: LogCursor): LogPiece | undefined;
  /** It holds the task's end only when it is given the length of the whole log. */
  status(logBytes?: number): TaskStatus;
}

export interface Channel {
  send(message: AgentMessage): void;
  sendLog(frame: LogFrame): void;
}

interface Delivery {
  readonly task: Reportable;
  /** How much of the log is durable. */
  acked: number;
  /** Where to read on from. */
  cursor: LogCursor;
  /** Where each piece begins that is not wholly acknowledged, to go back to on a new link. */
  readonly unacked: LogCursor[];
  sentSequence: number;
  /** Set once the end has gone out on this link. */
  endSequence?: number;
}

const inFlight = ({ cursor, acked }: Delivery): number => Math.max(0, cursor.offset - acked);

/** Pieces read before other work gets a turn. */
const PIECES_PER_TURN = 16;

/** That a task is being prepared is hardly news, and costs the master a commit. Most have more to say by this time. */
const FIRST_STATUS_MS = 100;

/**
 * Gets each task's log and latest status to the master, over however many links it takes. It queues nothing: it keeps
 * a place in each log, and reads on when the window has room. Tasks take turns, so a loud one holds no other up.
 */
export class Outbox {
  readonly #delivered: (id: string) => void;
  readonly #deliveries = new Map<string, Delivery>();
  readonly #due = new Set<string>();
  #channel: Channel | undefined;
  #inFlight = 0;
  #scheduled = false;

  /** `delivered` is called when the master has acknowledged a task's end. */
  constructor(delivered: (id: string) => void) {
    this.#delivered = delivered;
  }

  ids(): string[] {
    return [...this.#deliveries.keys()];
  }

  add(id: string, task: Reportable): void {
    const cursor = task.logStart();
    this.#deliveries.set(id, { task, acked: cursor.offset, cursor, unacked: [], sentSequence: 0 });
    setTimeout(() => this.wake(id), FIRST_STATUS_MS).unref();
  }

  /** Tells the master that a task it wants killed is not here. Should that be lost, it asks again. */
  reportUnknown(id: string): void {
    const end = { at: Date.now(), outcome: { state: "killed" }, logBytes: 0 } as const;
    // Whatever the master has heard of the task before, this comes after it.
    const status = { sequence: 2 ** 31 - 1, timeline: [], steps: [], end };
    this.#channel?.send({ type: "status", task: id, status });
    this.#delivered(id);
  }

  /** The task may have something new to say. */
  wake(id: string): void {
    this.#due.add(id);
    this.#schedule();
  }

  connect(channel: Channel): void {
    this.#channel = channel;
    this.#inFlight = 0;
    for (const [id, delivery] of this.#deliveries) {
      delivery.cursor = delivery.unacked.splice(0)[0] ?? delivery.cursor;
      delivery.sentSequence = 0;
      delivery.endSequence = undefined;
      this.wake(id);
    }
  }

  disconnect(): void {
    this.#channel = undefined;
  }

  logAcked(id: string, offset: number): void {
    const delivery = this.#deliveries.get(id);
    if (!delivery || offset <= delivery.acked) return;
    this.#inFlight -= inFlight(delivery);
    delivery.acked = offset;
    this.#inFlight += inFlight(delivery);
    const { unacked, cursor } = delivery;
    while (unacked.length > 0 && (unacked[1] ?? cursor).offset <= offset) unacked.shift();
    this.#schedule();
  }

  statusAcked(id: string, sequence: number): void {
    const delivery = this.#deliveries.get(id);
    if (delivery?.endSequence === undefined || sequence < delivery.endSequence) return;
    this.#inFlight -= inFlight(delivery);
    this.#deliveries.delete(id);
    this.#delivered(id);
    this.#schedule();
  }

  #schedule(): void {
    if (this.#scheduled || !this.#channel || this.#due.size === 0) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      if (this.#channel) this.#turn(this.#channel);
    });
  }

  #turn(channel: Channel): void {
    let pieces = 0;
    const waiting: string[] = [];
    // A set's iterator also visits what is added on the way, which makes this a round robin.
    for (const id of this.#due) {
      this.#due.delete(id);
      const delivery = this.#deliveries.get(id);
      if (!delivery || delivery.endSequence !== undefined) continue;
      const hasRoom = this.#hasRoomFor(delivery);
      const sentPiece = hasRoom && this.#sendPiece(channel, id, delivery);
      this.#sendStatus(channel, id, delivery, hasRoom && !sentPiece);
      if (!hasRoom) waiting.push(id);
      if (!sentPiece) continue;
      this.#due.add(id);
      if (++pieces === PIECES_PER_TURN) break;
    }
    const unfinished = this.#due.size > 0;
    for (const id of waiting) this.#due.add(id);
    if (unfinished) this.#schedule();
  }

  #hasRoomFor({ task, unacked }: Delivery): boolean {
    return this.#inFlight + LOG_FRAME_BYTES <= LOG_WINDOW_BYTES && !(task.logRolls && unacked.length > 0);
  }

  #sendPiece(channel: Channel, id: string, delivery: Delivery): boolean {
    const { cursor, acked } = delivery;
    const piece = delivery.task.readLog(cursor);
    if (!piece) return false;
    delivery.cursor = piece.next;
    const offset = Math.max(cursor.offset, acked);
    const bytes = piece.bytes.subarray(offset - cursor.offset);
    if (bytes.length === 0) return true;
    delivery.unacked.push(cursor);
    this.#inFlight += bytes.length;
    channel.sendLog({ task: id, offset, bytes });
    return true;
  }

  #sendStatus(channel: Channel, id: string, delivery: Delivery, logIsOut: boolean): void {
    const { task } = delivery;
    if (task.ended && logIsOut) {
      const status = task.status(Math.max(delivery.cursor.offset, delivery.acked));
      delivery.endSequence = status.sequence;
      channel.send({ type: "status", task: id, status });
    } else if (task.sequence > delivery.sentSequence) {
      delivery.sentSequence = task.sequence;
      channel.send({ type: "status", task: id, status: task.status() });
    }
  }
}
