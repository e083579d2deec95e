import { type ClientRequest, type IncomingMessage, request } from "node:http";
import { Api } from "./api.ts";
import { until } from "./eventually.ts";

export const SCHEDULER = "/api/v1/scheduler";

export const basic = (team: string, token: string) => ({ authorization: `Basic ${btoa(`${team}:${token}`)}` });

export const scalar = (name: string, value: number) => ({ name, type: "SCALAR", scalar: { value } });
export const ports = (begin: number, end = begin) => ({
  name: "ports",
  type: "RANGES",
  ranges: { range: [{ begin, end }] },
});
export const inImage = (image: string, docker = {}) => ({ type: "DOCKER", docker: { image, ...docker } });

export const amountIn = (offer, name: string) =>
  offer.resources.filter((resource) => resource.name === name).reduce((sum, { scalar }) => sum + scalar.value, 0);

export const taskInfo = (offer, id: string, fields = {}) => ({
  name: id,
  task_id: { value: id },
  agent_id: offer.agent_id,
  resources: [scalar("cpus", 1), scalar("mem", 64)],
  command: { value: "true" },
  ...fields,
});

/** A scheduler that does only what its test tells it to, and keeps all that it is told. */
export class MesosClient {
  readonly #url: string;
  readonly #headers: Record<string, string>;
  #request: ClientRequest;
  response: IncomingMessage;
  id: string | undefined;
  streamId: string;
  ended = false;
  acknowledging = true;
  onOffer: ((offer) => unknown) | undefined;
  readonly chunks: Buffer[] = [];
  readonly events = [];
  readonly updates = [];
  /** Those that it has not taken, and that have not been rescinded. */
  offers = [];

  constructor(url: string, headers = {}) {
    this.#url = url;
    this.#headers = headers;
  }

  /** Resolves at SUBSCRIBED, and rejects with an ERROR or a refusal. */
  async subscribe(info = {}, more = {}) {
    const id = this.id && { value: this.id };
    const framework_info = { user: "nobody", name: "test", id, ...info };
    const headers = { "content-type": "application/json", ...this.#headers };
    const known = this.events.length;
    this.#request = request(this.#url + SCHEDULER, { method: "POST", headers, agent: false });
    this.#request.end(JSON.stringify({ type: "SUBSCRIBE", framework_id: id, subscribe: { framework_info, ...more } }));
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      this.#request.on("response", resolve).on("error", reject);
    });
    if (response.statusCode !== 200) throw new Error(`${response.statusCode} ${await response.toArray()}`);
    Object.assign(this, { response, streamId: response.headers["mesos-stream-id"], ended: false, offers: [] });
    this.#read(response);
    const first = await until(() => this.events[known]);
    if (first.type === "ERROR") throw new Error(`ERROR ${first.error.message}`);
    return this;
  }

  close() {
    this.#request.destroy();
  }

  /** The answer, whatever its status. */
  call(type: string, body?: object, headers = {}) {
    const call = { type, framework_id: { value: this.id }, [type.toLowerCase()]: body };
    const all = { ...this.#headers, "mesos-stream-id": this.streamId, ...headers };
    return new Api(this.#url).call("POST", SCHEDULER, call, all);
  }

  async send(type: string, body?: object) {
    const { status, body: problem } = await this.call(type, body);
    if (status !== 202) throw new Error(`${type}: ${status} ${JSON.stringify(problem)}`);
  }

  nextOffer() {
    return until(() => this.offers.shift());
  }

  accept(offers, task_infos: object[], refuse_seconds = 0) {
    const offer_ids = [offers].flat().map(({ id }) => id);
    return this.send("ACCEPT", {
      offer_ids,
      operations: [{ type: "LAUNCH", launch: { task_infos } }],
      filters: { refuse_seconds },
    });
  }

  /** On the next offer. */
  async launch(id: string, fields = {}) {
    const offer = await this.nextOffer();
    await this.accept(offer, [taskInfo(offer, id, fields)]);
  }

  acknowledge({ task_id, agent_id, uuid }) {
    return this.send("ACKNOWLEDGE", { task_id, agent_id, uuid });
  }

  updatesOf(id: string) {
    return this.updates.filter(({ task_id }) => task_id.value === id);
  }

  reaches(id: string, state: string) {
    return until(() => this.updatesOf(id).find((status) => status.state === state));
  }

  /** The task's first update that is not TASK_RUNNING. */
  ending(id: string) {
    return until(() => this.updatesOf(id).find(({ state }) => state !== "TASK_RUNNING"));
  }

  told(type: string) {
    return until(() => this.events.find((event) => event.type === type)?.[type.toLowerCase()]);
  }

  /** The answer to an explicit reconciliation. All that the master had to say before it has then been read. */
  async reconcile(id: string) {
    const known = this.updatesOf(id).length;
    await this.send("RECONCILE", { tasks: [{ task_id: { value: id } }] });
    return until(() =>
      this.updatesOf(id)
        .slice(known)
        .find(({ reason }) => reason === "REASON_RECONCILIATION"),
    );
  }

  #read(response: IncomingMessage) {
    let rest = Buffer.alloc(0);
    response.on("close", () => (this.ended ||= this.response === response));
    response.on("data", (chunk) => {
      this.chunks.push(chunk);
      rest = Buffer.concat([rest, chunk]);
      for (let start = rest.indexOf("\n") + 1; start > 0; start = rest.indexOf("\n") + 1) {
        const end = start + Number(rest.toString("ascii", 0, start));
        if (rest.length < end) return;
        this.#receive(JSON.parse(rest.toString("utf8", start, end)));
        rest = rest.subarray(end);
      }
    });
  }

  #receive(event) {
    // These calls race with the end of a test, or with a restart of the master.
    const attempt = (call: unknown) => void Promise.resolve(call).catch(() => {});
    this.events.push(event);
    if (event.type === "SUBSCRIBED") this.id = event.subscribed.framework_id.value;
    if (event.type === "RESCIND")
      this.offers = this.offers.filter(({ id }) => id.value !== event.rescind.offer_id.value);
    for (const offer of event.offers?.offers ?? [])
      attempt(this.onOffer ? this.onOffer(offer) : this.offers.push(offer));
    if (event.type !== "UPDATE") return;
    this.updates.push(event.update.status);
    if (this.acknowledging && event.update.status.uuid) attempt(this.acknowledge(event.update.status));
  }
}
