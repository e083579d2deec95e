import { join } from "node:path";
import { json } from "node:stream/consumers";
import { ENROL_PATH } from "../../protocol/agent-messages.ts";
import { codeOf, messageOf } from "../../protocol/errors.ts";
import { Health } from "../../protocol/health.ts";
import { formatDuration } from "../../protocol/units.ts";
import { readAuthorities } from "../link/addresses.ts";
import { readProblem, sendRequest } from "../link/http.ts";
import { readIdentity } from "../work-directory.ts";
import { type Finding, failed, ok, PATIENCE_MS, skipped, warning } from "./finding.ts";

export interface Membership {
  readonly masters: readonly string[];
  readonly workDir: string;
  readonly joinToken?: string;
  readonly caFile?: string;
}

interface Visit {
  readonly url: string;
  readonly finding: Finding;
  readonly leads?: boolean;
  readonly skewMs?: number;
}

const MOST_SKEW_MS = 5000;

export async function checkMasters(membership: Membership): Promise<Finding[]> {
  const { masters, caFile } = membership;
  const without = (findings: Finding[]) => [
    ...findings,
    skipped("clock", "there is no leader to compare with"),
    skipped("token", "there is no leader to ask"),
  ];
  if (masters.length === 0) return without([failed("master", "none is named", "Give --master URL.")]);
  let ca: string[] | undefined;
  try {
    ca = await readAuthorities(caFile);
  } catch (error) {
    return without([failed("master", messageOf(error), "Give --ca a file that the agent's user can read.")]);
  }

  const visits = await Promise.all(masters.map((url) => visit(url, ca)));
  const leader = visits.find(({ leads }) => leads);
  const findings = visits.map(({ finding }) => finding);
  if (!leader) {
    const leaderless = failed(
      "master",
      "none of these leads",
      "Name every master in --master, and check their database.",
    );
    return without(findings.some(({ state }) => state === "failed") ? findings : [...findings, leaderless]);
  }
  return [
    ...findings.map((finding): Finding => (finding.state === "failed" ? { ...finding, state: "warning" } : finding)),
    judgeClock(leader.skewMs),
    await checkToken(leader.url, membership, ca).catch((error: unknown) =>
      failed("token", messageOf(error), "Run this again as the agent's user, or as root."),
    ),
  ];
}

async function visit(url: string, ca: string[] | undefined): Promise<Visit> {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  try {
    const sentAt = Date.now();
    const response = await sendRequest(new URL("/healthz", url), { method: "GET", signal }, "", ca);
    // The header has whole seconds, and was written at some moment of the exchange. Only what neither explains counts.
    const theirs = Date.parse(response.headers.date ?? "");
    const skewMs = Math.max(0, sentAt - theirs - 1000) + Math.min(0, Date.now() - theirs);
    // Whatever is not JSON is no master either.
    const health = Health.safeParse(await json(response).catch(() => undefined)).data;
    if (!health) return { url, finding: failed("master", `what answers at ${url} is not a master`, "Check the port.") };
    const found = `${url} (evenkeel ${health.version}) is ${health.role}`;
    if (health.role === "unavailable")
      return { url, finding: failed("master", found, "Check its database and its log.") };
    return { url, finding: ok("master", found), leads: health.role === "leader", skewMs };
  } catch (error) {
    const why = signal.aborted ? "it does not answer" : messageOf(error).trim() || String(codeOf(error));
    return { url, finding: failed("master", `cannot reach ${url}: ${why}`, remedyFor(String(codeOf(error)))) };
  }
}

function remedyFor(code: string): string {
  if (/CERT_(HAS_EXPIRED|NOT_YET_VALID)/.test(code)) return "Check this host's clock, and the certificate's dates.";
  if (/ALTNAME/.test(code)) return "Use a name that is in the master's certificate.";
  if (/CERT|SIGNATURE/.test(code)) return "Name the farm's certificate authority with --ca FILE.";
  if (/EPROTO|ECONNRESET/.test(code)) return "Check whether the master serves http:// or https://.";
  return "Check the address and the firewall. A master serves other hosts only with --listen 0.0.0.0:5050 or the like.";
}

function judgeClock(skewMs = Number.NaN): Finding {
  if (Number.isNaN(skewMs)) return skipped("clock", "the master's answer has no date");
  if (Math.abs(skewMs) <= MOST_SKEW_MS) return ok("clock", `within ${formatDuration(MOST_SKEW_MS)} of the master's`);
  const amount = formatDuration(Math.round(Math.abs(skewMs) / 1000) * 1000);
  const fix = 'Run "timedatectl set-ntp true" here and on the master.';
  return warning("clock", `${amount} ${skewMs > 0 ? "ahead of" : "behind"} the master's`, fix);
}

async function checkToken(leader: string, { workDir, joinToken }: Membership, ca?: string[]): Promise<Finding> {
  /** Asks to enrol nobody. That changes nothing, and the kind of refusal tells what the token is. */
  async function refusalOf(token: string) {
    const headers = { "content-type": "application/json" };
    const request = { method: "POST", headers, body: "{}", signal: AbortSignal.timeout(PATIENCE_MS) } as const;
    const response = await sendRequest(new URL(ENROL_PATH, leader), request, token, ca);
    return { status: response.statusCode, ...(await readProblem(response)) };
  }

  const identityFile = join(workDir, "agent.json");
  const identity = await readIdentity(identityFile);
  if (identity) {
    const { code } = await refusalOf(identity.credential);
    if (code === "forbidden") return ok("token", `the master knows this agent, as ${identity.name}`);
    if (code === "agent_removed")
      return failed("token", "this agent was removed from the farm", `To join again, delete ${identityFile}.`);
  }
  const fix = "Set EVENKEEL_JOIN_TOKEN to what is in join-token in the master's data directory.";
  if (joinToken === undefined) return failed("token", "this agent has not joined, and has no join token", fix);
  const { status, message } = await refusalOf(joinToken);
  return status === 400 || status === 422 ? ok("token", "the join token is accepted") : failed("token", message, fix);
}
