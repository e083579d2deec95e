import { connect } from "node:net";

interface Answer {
  status: number;
  body: string;
}

/**
 * One keep-alive connection, with one request at a time. The driver shares the machine with the master, and Node's own
 * client would take about as much processor time as the master does to answer.
 */
export class LeanClient {
  readonly #socket;
  #received = "";
  #pending: { resolve(answer: Answer): void; reject(error: Error): void } | undefined;

  constructor(url: string) {
    const { hostname, port } = new URL(url);
    this.#socket = connect({ host: hostname, port: Number(port), noDelay: true }).setEncoding("latin1");
    this.#socket.on("data", (text) => this.#receive(text));
    this.#socket.on("error", (error) => this.#pending?.reject(error));
  }

  /** `body` is ASCII. */
  call(method: string, path: string, token: string, body = ""): Promise<Answer> {
    const content = body ? `content-type: application/json\r\ncontent-length: ${body.length}\r\n` : "";
    this.#socket.write(
      `${method} ${path} HTTP/1.1\r\nhost: farm\r\nauthorization: Bearer ${token}\r\n${content}\r\n${body}`,
    );
    return new Promise((resolve, reject) => {
      this.#pending = { resolve, reject };
    });
  }

  close(): void {
    this.#socket.destroy();
  }

  #receive(text: string): void {
    this.#received += text;
    const bodyAt = this.#received.indexOf("\r\n\r\n") + 4;
    const length = Number(/content-length: (\d+)/i.exec(this.#received.slice(0, bodyAt))?.[1]);
    if (bodyAt < 4 || this.#received.length < bodyAt + length) return;
    const answer = { status: Number(this.#received.slice(9, 12)), body: this.#received.slice(bodyAt) };
    this.#received = "";
    this.#pending?.resolve(answer);
  }
}
