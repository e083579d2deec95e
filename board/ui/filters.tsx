import { useEffect, useState } from "preact/hooks";
import { amendQuery, navigate, useAddress } from "../address.ts";

/* Each filter is one parameter of the address, so a filtered page can be shared and reached with Back. */

const filtered = (name: string, value: string) => amendQuery({ [name]: value, page: null, cursor: null });

export const useParameter = (name: string): string => useAddress().searchParams.get(name) ?? "";

const TYPING_PAUSE_MS = 200;

export function TextFilter({ name, label }: { name: string; label: string }) {
  const applied = useParameter(name);
  const [typed, setTyped] = useState<string>();
  useEffect(() => {
    if (typed === undefined) return undefined;
    const timer = setTimeout(() => {
      navigate(filtered(name, typed), { replace: applied !== "" });
      setTyped(undefined);
    }, TYPING_PAUSE_MS);
    return () => clearTimeout(timer);
  }, [name, typed, applied]);
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      maxLength={200}
      value={typed ?? applied}
      onInput={(event) => setTyped(event.currentTarget.value)}
    />
  );
}

interface ChoiceProps {
  name: string;
  label: string;
  /** Values and their titles. The first is what an address without the parameter means. */
  choices: readonly (readonly [value: string, title: string])[];
}

export function SelectFilter({ name, label, choices }: ChoiceProps) {
  const applied = useParameter(name);
  return (
    <select
      aria-label={label}
      value={applied}
      onChange={(event) => navigate(filtered(name, event.currentTarget.value))}
    >
      {choices.map(([value, title]) => (
        <option key={value} value={value}>
          {title}
        </option>
      ))}
      {!choices.some(([value]) => value === applied) && <option value={applied}>{applied}</option>}
    </select>
  );
}

export function Segments({ name, label, choices, chosen }: ChoiceProps & { chosen: string }) {
  return (
    <nav class="segments" aria-label={label}>
      {choices.map(([value, title]) => (
        <a key={value} href={filtered(name, value)} aria-current={value === chosen ? "true" : undefined}>
          {title}
        </a>
      ))}
    </nav>
  );
}
