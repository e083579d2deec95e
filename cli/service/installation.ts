import { chownSync, existsSync, mkdirSync, readdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { Failure } from "../failure.ts";
import { type Variables, variablesIn, withoutSecrets, withVariables } from "./environment-file.ts";
import { execute, findUser, hasGroup, isSystemdRunning, replaceFile, settles, succeedsAs } from "./host.ts";
import { running, type Step } from "./plan.ts";
import { certificatesOf, directoriesOf, directoryOf, type Service } from "./service.ts";
import { unitText } from "./unit.ts";

const PROGRAM = [process.execPath, fileURLToPath(new URL("../main.js", import.meta.url))];

/** `before` is the environment file as it is. What `given` does not name stays, so installing again is an upgrade. */
export function installation(service: Service, before: string, given: Variables): Step[] {
  const { name, environmentFile, unitFile } = service;
  const home = directoryOf(service, { ...variablesIn(before), ...given });
  const environment = withVariables(before, { ...given, [service.directoryVariable]: home });
  const settings = variablesIn(environment);
  const directories = directoriesOf(service, settings);
  const unit = unitText(service, PROGRAM, directories);
  const start = [running("systemctl", "daemon-reload"), running("systemctl", "restart", name), stayingUp(name)];
  return [
    ...(findUser(name) ? [] : [newUser(name, home)]),
    ...(service.kind === "agent" ? engineAccess(name, settings) : []),
    access(name, certificatesOf(settings)),
    ...directories.map((directory) => ownDirectory(name, directory)),
    {
      title: `write ${environmentFile}, for root only`,
      shows: withoutSecrets(environment),
      take: () => replaceFile(environmentFile, environment, 0o600),
    },
    { title: `write ${unitFile}`, shows: unit, take: () => replaceFile(unitFile, unit, 0o644) },
    running("systemctl", "enable", name),
    ...(isSystemdRunning() ? start : []),
  ];
}

/** Refuses, before anything is changed, settings with which an agent could never join. */
export function checkAgentSettings(settings: Variables, directory: string): void {
  if (!settings.EVENKEEL_MASTER) throw new Failure("usage", "name the farm with --master URL, or EVENKEEL_MASTER.");
  if (!settings.EVENKEEL_JOIN_TOKEN && !existsSync(join(directory, "agent.json"))) {
    throw new Failure("usage", "set EVENKEEL_JOIN_TOKEN, from join-token in the master's data directory.");
  }
  if (needsLocalEngine(settings) && !hasGroup("docker")) {
    throw new Failure("setup", "this host has no docker group. Install Docker first, or give --runtimes process.");
  }
}

const usesDocker = (settings: Variables) => (settings.EVENKEEL_RUNTIMES || "docker").includes("docker");
const needsLocalEngine = (settings: Variables) => usesDocker(settings) && !settings.DOCKER_HOST;

function newUser(name: string, home: string): Step {
  const group = hasGroup(name) ? `--gid=${name}` : "--user-group";
  return running("useradd", "--system", group, `--home-dir=${home}`, "--no-create-home", "--shell=/bin/false", name);
}

function engineAccess(user: string, settings: Variables): Step[] {
  const wanted = needsLocalEngine(settings) || (usesDocker(settings) && hasGroup("docker"));
  return wanted ? [running("usermod", "--append", "--groups=docker", user)] : [];
}

function access(user: string, files: readonly string[]): Step {
  return {
    title: `check that ${user} can run evenkeel${files.map((file) => ` and read ${file}`).join("")}`,
    take() {
      if (!succeedsAs(user, ...PROGRAM, "--version")) {
        const remedy = "Install Node and evenkeel where every user can read them, not in a home directory.";
        throw new Failure("setup", `${user} cannot run ${PROGRAM.join(" ")}.\n${remedy}`);
      }
      const closed = files.find((file) => !succeedsAs(user, "test", "-r", file));
      if (closed) throw new Failure("setup", `${user} cannot read ${closed}. Check the path, its owner and its mode.`);
    },
  };
}

function ownDirectory(user: string, directory: string): Step {
  return {
    title: `make ${directory}, for ${user}`,
    take() {
      const owner = findUser(user);
      if (!owner) throw new Failure("failed", `there is no user ${user}.`);
      if (!existsSync(directory)) {
        mkdirSync(dirname(directory), { recursive: true });
        mkdirSync(directory, { mode: 0o700 });
      }
      // One with files in it may be anything, /home included, so it is never taken over. A new disk has only lost+found.
      const isEmpty = readdirSync(directory).every((entry) => entry === "lost+found");
      if (isEmpty && statSync(directory).uid !== owner.uid) chownSync(directory, owner.uid, owner.gid);
      if (succeedsAs(user, "test", "-w", directory)) return;
      const remedy = `Choose another directory, or hand it over with "chown -R ${user}: ${directory}".`;
      throw new Failure("setup", `${user} cannot write in ${directory}.\n${remedy}`);
    },
  };
}

function stayingUp(name: string): Step {
  return {
    title: `check that ${name} stays up`,
    async take() {
      const started = execute("systemctl", "show", "--property=MainPID", "--value", name);
      if (await settles(started)) return;
      const log = execute("journalctl", `--identifier=${name}`, "--lines=5", "--output=cat", "--no-pager");
      throw new Failure("setup", `${name} is installed, but it stopped. Its last words:\n${log}`);
    },
  };
}
