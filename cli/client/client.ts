import type { z } from "zod";
import type { Agent, DrainRequest, PullReport, PullRequest } from "../../protocol/agents.ts";
import type { AppRequestInput } from "../../protocol/app-spec.ts";
import type { App } from "../../protocol/apps.ts";
import type { BuildRequestInput, Preset } from "../../protocol/build-spec.ts";
import { hasEnded } from "../../protocol/build-state.ts";
import type { Build, BuildDetail, BuildPage } from "../../protocol/builds.ts";
import type {
  Framework,
  FrameworkPage,
  FrameworkQuery,
  FrameworkTask,
  FrameworkTaskPage,
  FrameworkTaskQuery,
} from "../../protocol/frameworks.ts";
import { LOG_HEADERS } from "../../protocol/log-headers.ts";
import type {
  Identity,
  Label,
  NewToken,
  Registry,
  Role,
  RoleSettings,
  Secret,
  Team,
  TeamSettings,
  Token,
} from "../../protocol/teams.ts";
import type { Answer } from "./answer.ts";
import { type Query, readLogBytes } from "./log-bytes.ts";
import type { AppLogOptions, BuildFilter, CallOptions, LogOptions, SubmitOptions, TokenOwner } from "./options.ts";
import { route } from "./route.ts";
import { type ApiRequest, type ClientOptions, Transport } from "./transport.ts";

const LONGEST_SILENCE_MS = 120_000;

/** The REST API of one farm. A call rejects with an `ApiError` or a `ConnectionError`. */
export class Client {
  readonly #transport: Transport;

  constructor(options: ClientOptions) {
    this.#transport = new Transport(options);
  }

  /** Any route that answers with JSON. */
  request<T>(request: ApiRequest): Promise<T> {
    const silenceMs = request.stream ? undefined : LONGEST_SILENCE_MS;
    return this.#transport.send({ silenceMs, ...request }, (answer) => answer.json<T>());
  }

  /** Any route, with its body still to be read. */
  open(request: ApiRequest): Promise<Answer> {
    return this.#transport.send(request, (answer) => answer);
  }

  whoami(): Promise<Identity> {
    return this.#get("/v1/whoami");
  }

  submitBuild(spec: BuildRequestInput, options: SubmitOptions = {}): Promise<Build> {
    return this.#makeBuild("/v1/builds", spec, options);
  }

  listBuilds(filter: BuildFilter = {}): Promise<BuildPage> {
    return this.request({ method: "GET", path: "/v1/builds", query: { ...filter } });
  }

  getBuild(id: string, { signal }: CallOptions = {}): Promise<BuildDetail> {
    return this.request({ method: "GET", path: route`/v1/builds/${id}`, signal });
  }

  /** Resolves once the build has ended. */
  async waitForBuild(id: string, { signal }: CallOptions = {}): Promise<BuildDetail> {
    for (;;) {
      const path = route`/v1/builds/${id}`;
      const build = await this.request<BuildDetail>({ method: "GET", path, query: { wait: "60s" }, signal });
      if (hasEnded(build.state)) return build;
    }
  }

  cancelBuild(id: string, { signal }: CallOptions = {}): Promise<Build> {
    return this.request({ method: "POST", path: route`/v1/builds/${id}/cancel`, repeatable: true, signal });
  }

  /** Makes a new build with the same spec. */
  retryBuild(id: string, options: SubmitOptions = {}): Promise<Build> {
    return this.#makeBuild(route`/v1/builds/${id}/retry`, undefined, options);
  }

  /** The bytes of one attempt's log, each once and in order, however often the connection is cut. */
  readLog(id: string, { signal, ...from }: LogOptions = {}): AsyncGenerator<Uint8Array> {
    const open = (query: Query) => this.open({ method: "GET", path: route`/v1/builds/${id}/log`, query, signal });
    return readLogBytes(open, from, ["attempt", LOG_HEADERS.attempt], signal);
  }

  listApps(team?: string): Promise<App[]> {
    return this.request<{ apps: App[] }>({ method: "GET", path: "/v1/apps", query: { team } }).then(({ apps }) => apps);
  }

  getApp(name: string): Promise<App> {
    return this.#get(route`/v1/apps/${name}`);
  }

  putApp(name: string, spec: AppRequestInput): Promise<App> {
    return this.#put(route`/v1/apps/${name}`, spec);
  }

  scaleApp(name: string, instances: number): Promise<App> {
    return this.request({ method: "POST", path: route`/v1/apps/${name}/scale`, json: { instances }, repeatable: true });
  }

  restartApp(name: string): Promise<App> {
    return this.request({ method: "POST", path: route`/v1/apps/${name}/restart` });
  }

  unpinApp(name: string, instance: number): Promise<App> {
    return this.request({ method: "POST", path: route`/v1/apps/${name}/unpin`, json: { instance } });
  }

  /** Waits up to a minute for its tasks to end. */
  async deleteApp(name: string): Promise<void> {
    await this.request({ method: "DELETE", path: route`/v1/apps/${name}`, query: { wait: "60s" } });
  }

  /** Like `readLog`, for one of an app's tasks. It passes over what the log has dropped. */
  readAppLog(name: string, { signal, ...from }: AppLogOptions = {}): AsyncGenerator<Uint8Array> {
    const open = (query: Query) => this.open({ method: "GET", path: route`/v1/apps/${name}/log`, query, signal });
    return readLogBytes(open, from, ["task", LOG_HEADERS.task], signal);
  }

  listFrameworks(query: FrameworkQuery = {}): Promise<FrameworkPage> {
    return this.request({ method: "GET", path: "/v1/frameworks", query });
  }

  getFramework(id: string): Promise<Framework> {
    return this.#get(route`/v1/frameworks/${id}`);
  }

  /** Removes it for good, and kills its tasks. */
  tearDownFramework(id: string): Promise<Framework> {
    return this.request({ method: "POST", path: route`/v1/frameworks/${id}/teardown`, repeatable: true });
  }

  listFrameworkTasks(id: string, query: FrameworkTaskQuery = {}): Promise<FrameworkTaskPage> {
    return this.request({ method: "GET", path: route`/v1/frameworks/${id}/tasks`, query });
  }

  /** Like `readAppLog`. `task` is the task's `id` or its `clientId`. */
  async *readFrameworkLog(
    id: string,
    task: string,
    { signal, ...from }: Omit<LogOptions, "attempt"> = {},
  ): AsyncGenerator<Uint8Array> {
    // A framework may use a client id again, for another task.
    const found = await this.#get<FrameworkTask>(route`/v1/frameworks/${id}/tasks/${task}`);
    const path = route`/v1/frameworks/${id}/tasks/${found.id}/log`;
    yield* readLogBytes((query) => this.open({ method: "GET", path, query, signal }), from, undefined, signal);
  }

  listTeams(): Promise<Team[]> {
    return this.#list("/v1/teams", "teams");
  }

  getTeam(name: string): Promise<Team> {
    return this.#get(route`/v1/teams/${name}`);
  }

  putTeam(name: string, settings: z.input<typeof TeamSettings> = {}): Promise<Team> {
    return this.#put(route`/v1/teams/${name}`, settings);
  }

  deleteTeam(name: string): Promise<void> {
    return this.#delete(route`/v1/teams/${name}`);
  }

  listRoles(): Promise<Role[]> {
    return this.#list("/v1/roles", "roles");
  }

  putRole(name: string, settings: z.input<typeof RoleSettings> = {}): Promise<Role> {
    return this.#put(route`/v1/roles/${name}`, settings);
  }

  deleteRole(name: string): Promise<void> {
    return this.#delete(route`/v1/roles/${name}`);
  }

  listLabels(): Promise<Label[]> {
    return this.#list("/v1/labels", "labels");
  }

  getLabel(name: string): Promise<Label> {
    return this.#get(route`/v1/labels/${name}`);
  }

  putLabel(name: string, preset: z.input<typeof Preset>): Promise<Label> {
    return this.#put(route`/v1/labels/${name}`, preset);
  }

  deleteLabel(name: string): Promise<void> {
    return this.#delete(route`/v1/labels/${name}`);
  }

  /** One team's tokens, or without a team all of them. */
  listTokens(team?: string): Promise<Token[]> {
    return this.#list(tokensOf(team), "tokens");
  }

  createToken(owner: TokenOwner & { readonly name?: string }): Promise<NewToken> {
    if (!("team" in owner)) return this.request({ method: "POST", path: tokensOf(undefined), json: owner });
    return this.request({ method: "POST", path: tokensOf(owner.team), json: { name: owner.name } });
  }

  deleteToken(id: string, team?: string): Promise<void> {
    return this.#delete(tokensOf(team) + route`/${id}`);
  }

  listSecrets(team: string): Promise<Secret[]> {
    return this.#list(route`/v1/teams/${team}/secrets`, "secrets");
  }

  putSecret(team: string, key: string, value: string): Promise<Secret> {
    return this.#put(route`/v1/teams/${team}/secrets/${key}`, { value });
  }

  deleteSecret(team: string, key: string): Promise<void> {
    return this.#delete(route`/v1/teams/${team}/secrets/${key}`);
  }

  listRegistries(team: string): Promise<Registry[]> {
    return this.#list(route`/v1/teams/${team}/registries`, "registries");
  }

  putRegistry(team: string, host: string, login: { username: string; password: string }): Promise<Registry> {
    return this.#put(route`/v1/teams/${team}/registries/${host}`, login);
  }

  deleteRegistry(team: string, host: string): Promise<void> {
    return this.#delete(route`/v1/teams/${team}/registries/${host}`);
  }

  listAgents(): Promise<Agent[]> {
    return this.#list("/v1/agents", "agents");
  }

  getAgent(name: string): Promise<Agent> {
    return this.#get(route`/v1/agents/${name}`);
  }

  drainAgent(name: string, how: z.input<typeof DrainRequest> = {}): Promise<Agent> {
    return this.request({ method: "POST", path: route`/v1/agents/${name}/drain`, json: how, repeatable: true });
  }

  resumeAgent(name: string): Promise<Agent> {
    return this.request({ method: "POST", path: route`/v1/agents/${name}/resume`, repeatable: true });
  }

  /** Also revokes the agent's credential. */
  deleteAgent(name: string): Promise<void> {
    return this.#delete(route`/v1/agents/${name}`);
  }

  /** Has every matching agent pull an image, and reports on each as it goes. */
  async *pullImage(pull: z.input<typeof PullRequest>, { signal }: CallOptions = {}): AsyncGenerator<PullReport> {
    const answer = await this.open({ method: "POST", path: "/v1/pulls", json: pull, repeatable: true, signal });
    yield* answer.jsonLines<PullReport>();
  }

  /** However often the request has to be sent, it makes one build. */
  #makeBuild(
    path: string,
    json: unknown,
    { signal, idempotencyKey = crypto.randomUUID() }: SubmitOptions,
  ): Promise<Build> {
    const headers = { "idempotency-key": idempotencyKey };
    return this.request({ method: "POST", path, json, headers, repeatable: true, signal });
  }

  #get<T>(path: string): Promise<T> {
    return this.request({ method: "GET", path });
  }

  async #list<Item, Key extends string>(path: string, key: Key): Promise<Item[]> {
    return (await this.#get<Record<Key, Item[]>>(path))[key];
  }

  #put<T>(path: string, json: unknown): Promise<T> {
    return this.request({ method: "PUT", path, json });
  }

  async #delete(path: string): Promise<void> {
    await this.request({ method: "DELETE", path });
  }
}

const tokensOf = (team: string | undefined) => (team === undefined ? "/v1/tokens" : route`/v1/teams/${team}/tokens`);
