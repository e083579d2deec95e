import { type IncomingMessage, type OutgoingHttpHeaders, request } from "node:http";
import { connect, type Socket } from "node:net";
import { text } from "node:stream/consumers";
import { z } from "zod";
import { Refusal } from "./refusal.ts";

export const EngineAddress = z.union([z.object({ path: z.string() }), z.object({ host: z.string(), port: z.int() })]);
export type EngineAddress = z.output<typeof EngineAddress>;

const Failure = z.object({ message: z.string() });

/** The proxy's line to the engine. Not dockerode: the proxy needs the raw streams, and starts once for every build. */
export class EngineLine {
  constructor(private readonly address: EngineAddress) {}

  connect(): Socket {
    return connect({ ...this.address, allowHalfOpen: true });
  }

  /**
   * Each request has a connection of its own, which this end closes. An engine that is asked to close it may do so
   * before the request's last write, and that write's EPIPE would then overtake the answer.
   */
  request(method: string, path: string, headers: OutgoingHttpHeaders) {
    const socket = connect(this.address);
    const sent = { ...headers, host: "docker", connection: "keep-alive" };
    return request({ method, path, headers: sent, createConnection: () => socket }).on("response", (response) => {
      response.once("close", () => socket.destroy());
    });
  }

  /** An object's description, or undefined if there is no such object. */
  async inspect<Schema extends z.ZodType>(path: string, schema: Schema): Promise<z.output<Schema> | undefined> {
    try {
      return schema.parse(await this.call("GET", path));
    } catch (error) {
      if (error instanceof Refusal && error.status === 404) return undefined;
      throw error;
    }
  }

  /** Throws the engine's own refusal, to be passed on as it is. */
  async call(method: string, path: string, body?: unknown): Promise<unknown> {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      this.request(method, path, { "content-type": "application/json" })
        .on("response", resolve)
        .on("error", reject)
        .end(JSON.stringify(body));
    });
    const answer: unknown = JSON.parse(await text(response));
    const { statusCode = 500 } = response;
    if (statusCode >= 400) throw new Refusal(statusCode, Failure.parse(answer).message);
    return answer;
  }
}
