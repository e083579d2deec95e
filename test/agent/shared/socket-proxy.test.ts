import { execFile, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { EngineLine } from "../../../agent/runtimes/docker/shared/engine-line.ts";
import { SharedGate } from "../../../agent/runtimes/docker/shared/shared-gate.ts";
import { SocketProxy } from "../../../agent/runtimes/docker/shared/socket-proxy.ts";
import { busyboxImage, deriveImage, docker, imageName, objectsLabelled } from "../../support/docker.ts";
import { needs } from "../../support/needs.ts";
import { which } from "../../support/programs.ts";
import { tempDir } from "../../support/temp-dir.ts";

const clients = [...new Set([which("docker"), "/usr/bin/docker"].filter(Boolean))].filter(
  (client) => spawnSync(client, ["--version"]).status === 0,
);
const unique = () => `x${randomBytes(4).toString("hex")}`;

/** A build's socket, and a shell whose `docker` is one client talking to it. */
async function openBuild(client) {
  const id = unique();
  const [directory, workspace] = [tempDir(), realpathSync(tempDir())];
  const socket = join(directory, "docker.sock");
  mkdirSync(join(directory, "bin"));
  symlinkSync(client, join(directory, "bin", "docker"));
  await docker("network", "create", "--label", `test-attempt=${id}`, id);
  const engine = new EngineLine({ path: (process.env.DOCKER_HOST ?? "/var/run/docker.sock").replace("unix://", "") });
  const scope = {
    attemptLabels: { "test-attempt": id },
    madeLabels: { "test-made": "true" },
    workspace,
    socket,
    network: id,
    networkPool: "10.213.0.0/16",
    mtu: 1400,
    limits: { cpus: 0.75, memoryBytes: 128 << 20, pids: 100 },
  };
  const gate = new SharedGate(engine, scope, () => {});
  const proxy = new SocketProxy(engine, (question) => gate.decide(question));
  await once(proxy.server.listen(socket), "listening");
  const env = {
    PATH: `${directory}/bin:${process.env.PATH}`,
    DOCKER_HOST: `unix://${socket}`,
    DOCKER_CONFIG: directory,
    IMAGE: await busyboxImage(),
    ID: id,
  };
  return {
    id,
    workspace,
    socket,
    sh: (script) =>
      new Promise((resolve) => {
        execFile("sh", ["-ec", script], { env, cwd: workspace }, (error, stdout, stderr) =>
          resolve({ code: error?.code ?? 0, out: stdout.trim(), err: stderr }),
        );
      }),
    async close() {
      await proxy.close();
      for (const object of await objectsLabelled(`test-attempt=${id}`)) {
        const [kind, name] = object.split(" ");
        await docker(kind, "rm", ...(kind === "container" ? ["--force"] : []), name);
      }
    },
  };
}

needs("docker")("a build's socket", () => {
  describe.concurrent.each(clients)("with %s", (client) => {
    let build: Awaited<ReturnType<typeof openBuild>>;
    beforeAll(async () => {
      build = await openBuild(client);
    });
    afterAll(() => build.close());

    test("carries input, both outputs and the exit code of an attached container", async () => {
      const input = randomBytes(3 << 20);
      writeFileSync(join(build.workspace, "in"), input);
      const ran = await build.sh(`docker run --rm -i $IMAGE sh -c 'cat; sleep 0.2; echo late >&2; exit 7' <in >out`);
      expect(ran).toMatchObject({ code: 7, err: expect.stringContaining("late") });
      expect(readFileSync(join(build.workspace, "out")).equals(input)).toBe(true);
    });

    test("carries exec, logs and cp, and caps the container even through an update", async () => {
      const ran = await build.sh(`
        c=$(docker run -d -v "$PWD:/src" $IMAGE sh -c 'echo logged; exec sleep 600')
        echo piped | docker exec -i $c cat
        echo copied >up; docker cp up $c:/up; docker cp $c:/up down; docker exec $c cat /src/down
        docker logs $c
        docker update --memory 4g --memory-swap -1 --cpus 2 $c >/dev/null
        docker inspect -f '{{.HostConfig.Memory}} {{.HostConfig.MemorySwap}} {{.HostConfig.CpuQuota}}' $c`);
      expect(ran).toMatchObject({ code: 0, out: "piped\ncopied\nlogged\n134217728 134217728 75000" });
    });

    test("builds with the classic builder, within the build's memory", async () => {
      const limit = "cat /sys/fs/cgroup/memory.max 2>/dev/null || cat /sys/fs/cgroup/memory/memory.limit_in_bytes";
      const ran = await build.sh(`mkdir classic; echo "FROM $IMAGE\nRUN ${limit} # $ID" >classic/Dockerfile
        DOCKER_BUILDKIT=0 docker build -t ${imageName()} classic`);
      expect(ran).toMatchObject({ code: 0, out: expect.stringContaining("\n134217728\n") });
    });

    test("shows why a request was refused", async () => {
      symlinkSync(tempDir(), join(build.workspace, "outside"));
      const refused = {
        "create --privileged $IMAGE true": "privileged mode is not allowed with docker: shared",
        "create --network host $IMAGE true": "the host's network namespace is not allowed",
        "create -v $PWD/outside/new:/x $IMAGE true": "Only the workspace",
        "network create -d macvlan m": "the network driver macvlan is not allowed",
        "volume create -o type=none -o o=bind -o device=$PWD/outside": "Only the workspace",
      };
      for (const [command, words] of Object.entries(refused)) {
        expect((await build.sh(`docker ${command}`)).err).toContain(words);
      }
    });
  });

  describe.concurrent("beside another", () => {
    let [mine, theirs]: Awaited<ReturnType<typeof openBuild>>[] = [];
    beforeAll(async () => {
      [mine, theirs] = await Promise.all([openBuild(clients.at(-1)), openBuild(clients.at(-1))]);
      const made = await theirs.sh(
        "docker network create $ID-n; docker volume create $ID-v; docker create --name $ID-c $IMAGE",
      );
      expect(made).toMatchObject({ code: 0 });
    });
    afterAll(() => Promise.all([mine.close(), theirs.close()]));

    test("neither lists nor touches nor prunes the other's objects", async () => {
      const { id } = theirs;
      const listed = await mine.sh("docker ps -a; docker network ls; docker volume ls");
      expect(listed).toMatchObject({ code: 0, out: expect.not.stringContaining(id) });
      const refused = {
        [`rm ${id}-c`]: "No such container",
        [`cp ${id}-c:/etc/passwd .`]: /No such container|Could not find/,
        [`commit ${id}-c`]: "No such container",
        [`create --volumes-from ${id}-c $IMAGE`]: "No such container",
        [`create --network ${id}-n $IMAGE`]: "not found",
        [`create -v ${id}-v:/v $IMAGE`]: "belongs to someone else",
        [`network rm ${id}-n`]: /not found|No such network/,
        [`volume rm ${id}-v`]: "No such volume",
        "network rm $ID": "The build did not make it",
      };
      for (const [command, words] of Object.entries(refused)) {
        expect((await mine.sh(`docker ${command}`)).err, command).toMatch(words);
      }
      const pruner = await openBuild(clients[0]);
      expect(await pruner.sh("docker system prune -f --volumes")).toMatchObject({ code: 0 });
      await pruner.close();
      expect(await objectsLabelled(`test-attempt=${id}`)).toHaveLength(4);
    });

    test("labels the volumes that a container brings, so that none outlives the build unseen", async () => {
      const image = await deriveImage("VOLUME /data");
      const ran = await mine.sh(`c=$(docker create -v /anonymous -v $ID-named:/named ${image})
        docker inspect -f '{{range .Mounts}}{{println "volume" .Name}}{{end}}' $c; docker rm $c >/dev/null`);
      expect(ran.out.split("\n")).toHaveLength(3);
      expect(await objectsLabelled(`test-attempt=${mine.id}`)).toEqual(expect.arrayContaining(ran.out.split("\n")));
    });

    test("commits an image that does not mark its containers as the build's", async () => {
      const image = imageName();
      await mine.sh(`docker commit $(docker create $IMAGE) ${image}`);
      const labels = JSON.parse(await docker("inspect", "--format={{json .Config.Labels}}", image));
      expect(labels).toEqual({ "test-attempt": "", "test-made": "" });
    });

    test("builds with BuildKit, whose session is a second stream", async () => {
      const tag = imageName();
      const ran = await mine.sh(`mkdir kit; echo kit >kit/file
        echo "FROM $IMAGE\nCOPY file /\nRUN cp file copy" >kit/Dockerfile
        DOCKER_BUILDKIT=1 docker build --progress plain -t ${tag} kit; docker run --rm ${tag} cat /copy`);
      expect(ran).toMatchObject({ out: "kit", err: expect.stringContaining("load build definition") });
    });

    test.each([
      { body: "{", status: 400 },
      { body: '{"HostConfig": {"Binds": "/"}}', status: 400 },
      { body: " ".repeat(5 << 20), status: 413 },
    ])("answers a bad body with $status", async ({ body, status }) => {
      const sent = request({ socketPath: mine.socket, method: "POST", path: "/containers/create" }).end(body);
      const [[response]] = await Promise.all([once(sent, "response"), once(sent, "finish")]);
      expect(response.resume().statusCode).toBe(status);
    });
  });
});
