import { until } from "./eventually.ts";

/** A bare REST client, so that tests of the API do not depend on the CLI's. */
export class Api {
  readonly url: string;
  readonly token: string | undefined;

  constructor(url: string, token?: string) {
    this.url = url;
    this.token = token;
  }

  as(token: string | undefined) {
    return new Api(this.url, token);
  }

  /** A string or bytes are sent as they are; any other body as JSON. */
  fetch(method: string, path: string, body?: unknown, headers = {}, init: RequestInit = {}) {
    const raw = typeof body === "string" || body instanceof Uint8Array;
    return fetch(this.url + path, {
      method,
      body: raw || body === undefined ? body : JSON.stringify(body),
      headers: {
        ...(this.token ? { authorization: `Bearer ${this.token}` } : {}),
        ...(body === undefined ? {} : { "content-type": "application/json" }),
        ...headers,
      },
      redirect: "manual",
      ...init,
    });
  }

  /** The answer, whatever its status. */
  async call(method: string, path: string, body?: unknown, headers = {}) {
    const response = await this.fetch(method, path, body, headers);
    const text = await response.text();
    const isJson = /[/+]json/.test(response.headers.get("content-type") ?? "") && text !== "";
    return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : text };
  }

  /** The body of an answer that must be a success. */
  async ok(method: string, path: string, body?: unknown, headers = {}) {
    const answer = await this.call(method, path, body, headers);
    if (answer.status >= 300) throw new Error(`${method} ${path}: ${answer.status} ${JSON.stringify(answer.body)}`);
    return answer.body;
  }

  get(path: string) {
    return this.ok("GET", path);
  }

  put(path: string, body: unknown = {}) {
    return this.ok("PUT", path, body);
  }

  post(path: string, body?: unknown) {
    return this.ok("POST", path, body);
  }

  /** Makes a team, and gives a client with its token. */
  async team(name: string, settings = {}) {
    await this.put(`/v1/teams/${name}`, settings);
    return this.as((await this.post(`/v1/teams/${name}/tokens`)).token);
  }

  submit(spec: object) {
    return this.post("/v1/builds", spec);
  }

  build(id: string) {
    return this.get(`/v1/builds/${id}`);
  }

  async builds(query = "") {
    return (await this.get(`/v1/builds?limit=1000&${query}`)).builds;
  }

  reaches(id: string, state: string) {
    return until(async () => {
      const build = await this.build(id);
      return build.state === state && build;
    });
  }

  ended(id: string) {
    return this.get(`/v1/builds/${id}?wait=300s`);
  }

  async logBytes(id: string, query = "") {
    const response = await this.fetch("GET", `/v1/builds/${id}/log?${query}`);
    if (!response.ok) throw new Error(`The log of ${id}: ${response.status} ${await response.text()}`);
    return Buffer.from(await response.arrayBuffer());
  }

  async log(id: string, query = "") {
    return (await this.logBytes(id, query)).toString();
  }

  logShows(id: string, text: string) {
    return until(async () => (await this.log(id)).includes(text));
  }

  /** Submits a build, and gives its final record with its `log`. */
  async run(spec: object) {
    const build = await this.ended((await this.submit(spec)).id);
    return { ...build, log: await this.log(build.id) };
  }

  agentIs(name: string, state: string) {
    return until(async () => {
      const { body } = await this.call("GET", `/v1/agents/${name}`);
      return body.state === state && body;
    });
  }
}
