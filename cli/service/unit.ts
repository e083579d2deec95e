import { EXIT_CODES } from "../failure.ts";
import type { Service, ServiceKind } from "./service.ts";

const PARTICULARS: Record<ServiceKind, { readonly after: string; readonly settings: string }> = {
  agent: {
    // Not Requires: the agent rides out a restart of the engine.
    after: "docker.service",
    settings: `# It was removed from the farm, or its settings are wrong. Another start would mend neither.
RestartPreventExitStatus=${EXIT_CODES.usage} ${EXIT_CODES.setup}
# Builds outlive the agent, and its next start adopts them. So only its own process is stopped, a build that runs out
# of memory does not stop it, and it has no private /tmp to vanish from under them.
KillMode=process
OOMPolicy=continue
TasksMax=infinity
LimitNOFILE=65536`,
  },
  master: {
    after: "postgresql.service",
    settings: `RestartPreventExitStatus=${EXIT_CODES.usage}
# Each agent and each open request holds a socket.
LimitNOFILE=524288
UMask=0077
AmbientCapabilities=CAP_NET_BIND_SERVICE
CapabilityBoundingSet=CAP_NET_BIND_SERVICE
NoNewPrivileges=yes
PrivateTmp=yes
PrivateDevices=yes
ProtectSystem=full`,
  },
};

/** One word of a unit's line, in which % begins a specifier. */
function word(text: string): string {
  return /^[\w/.@+-]+$/.test(text) ? text : `"${text.replace(/["\\]/g, "\\$&").replaceAll("%", "%%")}"`;
}

/** `program` is Node and the script that it runs. */
export function unitText(service: Service, program: readonly string[], directories: readonly string[]): string {
  const { after, settings } = PARTICULARS[service.kind];
  // Variables are expanded in the arguments, but not in the executable's path.
  const words = [...program, service.kind].map((text, index) => word(index ? text.split("$").join("$$") : text));
  return `# "evenkeel ${service.kind} install" writes this file afresh. Add to it with "systemctl edit ${service.name}".
[Unit]
Description=evenkeel ${service.kind}
Wants=network-online.target
After=network-online.target ${after}
RequiresMountsFor=${directories.map(word).join(" ")}
StartLimitIntervalSec=0

[Service]
Type=exec
User=${service.name}
EnvironmentFile=${service.environmentFile}
ExecStart=${words.join(" ")}
SyslogIdentifier=${service.name}
Restart=always
RestartSec=2
${settings}

[Install]
WantedBy=multi-user.target
`;
}
