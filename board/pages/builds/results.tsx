import { artifactUrl } from "../../../protocol/artifact-url.ts";
import type { Artifact, ArtifactList } from "../../../protocol/artifacts.ts";
import type { TestSummary } from "../../../protocol/task.ts";
import { formatBytes } from "../../../protocol/units.ts";
import { buildPath } from "../../address.ts";
import { useLive } from "../../api/live.ts";
import { formatMoment, formatNumber } from "../../format.ts";
import { Icon } from "../../ui/icon.tsx";
import { Card, Empty, Loaded } from "../../ui/page.tsx";
import { type Column, PagedTable } from "../../ui/table.tsx";

const OPEN_AT_FIRST = 3;

export function Tests({ tests: { passed, failed, skipped, failures } }: { tests: TestSummary }) {
  const counts = `${formatNumber(passed)} passed · ${formatNumber(failed)} failed · ${formatNumber(skipped)} skipped`;
  return (
    <Card title="Tests" aside={counts}>
      {failures.length > 0 && (
        <div class="failures">
          {failures.map(({ suite, name, message }, index) => (
            <details key={index} open={failures.length <= OPEN_AT_FIRST}>
              <summary>
                <span class="state bad">
                  <Icon name="cross" />
                </span>
                <span class="strong">{name}</span>
                <span class="muted">{suite}</span>
              </summary>
              <pre>{message || "The report gives no message."}</pre>
            </details>
          ))}
          {failed > failures.length && <p class="card-body muted">and {formatNumber(failed - failures.length)} more</p>}
        </div>
      )}
    </Card>
  );
}

export function Artifacts({ build, attempt }: { build: string; attempt: number }) {
  const live = useLive<ArtifactList>(`/v1${buildPath(build)}/artifacts?attempt=${attempt}`, { when: () => false });
  const columns: Column<Artifact>[] = [
    {
      title: "File",
      cell: ({ path }) => (
        <a href={artifactUrl(build, path, attempt)} download title={path}>
          {path}
        </a>
      ),
    },
    {
      title: "SHA-256",
      width: "9rem",
      class: "wide-only",
      cell: ({ sha256 }) => <code title={sha256}>{sha256.slice(0, 12)}</code>,
    },
    { title: "Size", width: "6.5rem", class: "number", cell: ({ size }) => formatBytes(size) },
  ];
  const expiresAt = live.value?.expiresAt;
  return (
    <Card title="Artifacts" aside={expiresAt && `Kept until ${formatMoment(expiresAt)}`}>
      <Loaded live={live}>
        {({ artifacts }) =>
          artifacts.length > 0 ? (
            <PagedTable label="Artifacts" columns={columns} rows={artifacts} rowKey={({ path }) => path} />
          ) : (
            <Empty title="No files are kept" />
          )
        }
      </Loaded>
    </Card>
  );
}
