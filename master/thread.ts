import { createRequire } from "node:module";
import { parentPort, Worker } from "node:worker_threads";
import { messageOf } from "../protocol/errors.ts";

type Reply<Answer> = { readonly answer: Answer } | { readonly failure: string };

/** A program on another thread, which answers questions in the order that they are asked. It starts with the first. */
export class Thread<Question, Answer> {
  readonly #path: string;
  readonly #data: unknown;
  readonly #askers: { resolve(answer: Answer): void; reject(error: unknown): void }[] = [];
  #worker: Worker | undefined;

  /** `program` is one of package.json's `imports`, which name compiled files even when this one runs from source. */
  constructor(program: `#${string}`, data?: unknown) {
    this.#path = createRequire(import.meta.url).resolve(program);
    this.#data = data;
  }

  ask(question: Question): Promise<Answer> {
    return new Promise((resolve, reject) => {
      this.#worker ??= this.#start();
      this.#worker.postMessage(question);
      this.#worker.ref();
      this.#askers.push({ resolve, reject });
    });
  }

  #start(): Worker {
    // Descriptors must outlast a thread that dies, or their numbers could come to mean other files.
    return new Worker(this.#path, { workerData: this.#data, execArgv: [], trackUnmanagedFds: false })
      .on("message", (reply: Reply<Answer>) => this.#settle(reply))
      .on("error", (error) => {
        this.#worker = undefined;
        for (const asker of this.#askers.splice(0)) asker.reject(error);
      });
  }

  #settle(reply: Reply<Answer>): void {
    const asker = this.#askers.shift();
    if (this.#askers.length === 0) this.#worker?.unref();
    if ("answer" in reply) asker?.resolve(reply.answer);
    else asker?.reject(new Error(reply.failure));
  }
}

/** The other end of a `Thread`. */
export function answerQuestions<Question, Answer>(answer: (question: Question) => Answer | Promise<Answer>): void {
  const reply = (message: Reply<Answer>) => parentPort?.postMessage(message);
  let turn = Promise.resolve();
  parentPort?.on("message", (question: Question) => {
    turn = turn
      .then(async () => reply({ answer: await answer(question) }))
      .catch((error: unknown) => reply({ failure: messageOf(error) }));
  });
}
