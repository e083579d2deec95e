import type { Variables } from "./environment-file.ts";

export type ServiceKind = "agent" | "master";

/** Where one of the two programs lives on a host. */
export interface Service {
  readonly kind: ServiceKind;
  /** Of its unit and its user. Each has its own user, so that no build can read a master's keys. */
  readonly name: string;
  readonly unitFile: string;
  readonly environmentFile: string;
  readonly directoryVariable: string;
  readonly defaultDirectory: string;
  /** The settings that have no flag. */
  readonly variablesOnly: readonly string[];
}

const service = (kind: ServiceKind, directoryVariable: string, variablesOnly: string[]): Service => ({
  kind,
  name: `evenkeel-${kind}`,
  unitFile: `/etc/systemd/system/evenkeel-${kind}.service`,
  environmentFile: `/etc/evenkeel/${kind}.env`,
  directoryVariable,
  defaultDirectory: `/var/lib/evenkeel/${kind}`,
  variablesOnly,
});

export const AGENT_SERVICE = service("agent", "EVENKEEL_WORK_DIR", ["EVENKEEL_JOIN_TOKEN", "DOCKER_HOST"]);

export const MASTER_SERVICE = service("master", "EVENKEEL_DATA_DIR", [
  "EVENKEEL_ADMIN_TOKEN",
  "EVENKEEL_JOIN_TOKEN",
  "EVENKEEL_SECRET_KEY",
]);

export const directoryOf = (service: Service, settings: Variables): string =>
  settings[service.directoryVariable] || service.defaultDirectory;

const valuesOf = (settings: Variables, ...names: string[]) => names.flatMap((name) => settings[name] || []);

/** All that it writes in, its own directory first. */
export const directoriesOf = (service: Service, settings: Variables): string[] => [
  directoryOf(service, settings),
  ...valuesOf(settings, "EVENKEEL_BLOB_DIR", "EVENKEEL_ARCHIVE_DIR"),
];

export const certificatesOf = (settings: Variables): string[] =>
  valuesOf(settings, "EVENKEEL_CA", "EVENKEEL_TLS_CERT", "EVENKEEL_TLS_KEY");
