import type { Amounts } from "../../protocol/resources.ts";
import { formatAmount, formatPercent, resourceName, resourcesOf } from "../format.ts";

const percent = (fraction: number) => `${Math.min(100, fraction * 100)}%`;

/** Only a picture: the figures always stand beside it. */
export function Bar({
  value,
  mark,
  colour,
}: {
  value: number;
  mark?: number | undefined;
  colour?: string | undefined;
}) {
  return (
    <span class="bar" aria-hidden="true">
      <span class="bar-fill" style={{ width: percent(value), background: colour }} />
      {mark !== undefined && <span class="bar-mark" style={{ left: percent(mark) }} />}
    </span>
  );
}

interface Holding {
  used: Amounts;
  total: Amounts;
}

function measure({ used, total }: Holding, resource: string) {
  const [part, whole] = [used[resource] ?? 0, total[resource] ?? 0];
  return {
    fraction: whole > 0 ? part / whole : 0,
    figures: `${formatAmount(resource, part)} of ${formatAmount(resource, whole)}`,
  };
}

/** For a table's cell. */
export function Meter({ resource, ...holding }: Holding & { resource: string }) {
  const { fraction, figures } = measure(holding, resource);
  return (
    <span class="meter">
      <span>{figures}</span>
      <Bar value={fraction} />
    </span>
  );
}

/** Every resource, with what is in use and what is waited for. */
export function Capacity({ unmet = {}, ...holding }: Holding & { unmet?: Amounts }) {
  return (
    <ul class="capacity">
      {resourcesOf({ ...unmet, ...holding.total }).map((resource) => {
        const { fraction, figures } = measure(holding, resource);
        const wanted = unmet[resource];
        return (
          <li key={resource}>
            <span class="spread">
              <span class="strong">{resourceName(resource)}</span>
              <span class="strong">{formatPercent(fraction)}</span>
            </span>
            <Bar value={fraction} />
            <span class="spread muted">
              <span>{figures}</span>
              {wanted ? <span>{formatAmount(resource, wanted)} queued</span> : null}
            </span>
          </li>
        );
      })}
    </ul>
  );
}
