import { createContext } from "preact";
import { useContext, useId } from "preact/hooks";
import type { FieldError } from "../../../protocol/field-errors.ts";
import type { Draft } from "./draft.ts";

interface FormState {
  readonly draft: Draft;
  readonly errors: readonly FieldError[];
  readonly set: (path: string, value: string) => void;
}

export const Form = createContext<FormState>({ draft: {}, errors: [], set: () => undefined });

interface FieldProps {
  path: string;
  label: string;
  placeholder?: string | undefined;
  hint?: string;
  /** Makes it a text area of this many lines. */
  lines?: number;
  /** Makes it a choice between these and leaving it out, which the placeholder then stands for. */
  choices?: readonly string[];
}

/** These have a field of their own, though their paths lie inside another's. */
const OWN_FIELDS = new Set(["resources.cpus", "resources.mem"]);

function concerns({ path }: FieldError, field: string): boolean {
  if (path === "run") return field === "steps[0].run";
  return path === field || (!OWN_FIELDS.has(path) && (path.startsWith(`${field}.`) || path.startsWith(`${field}[`)));
}

export function Field({ path, label, placeholder, hint, lines, choices }: FieldProps) {
  const { draft, errors, set } = useContext(Form);
  const id = useId();
  const error = errors.find((candidate) => concerns(candidate, path));
  const control = {
    id,
    value: draft[path] ?? "",
    "aria-invalid": error !== undefined,
    "aria-describedby": `${id}-note`,
    onInput: (event: { currentTarget: { value: string } }) => set(path, event.currentTarget.value),
  };
  const typed = { ...control, placeholder, spellcheck: false, autocapitalize: "off", autocomplete: "off" } as const;
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {choices ? (
        <select {...control}>
          <option value="">{placeholder}</option>
          {choices.map((choice) => (
            <option key={choice}>{choice}</option>
          ))}
        </select>
      ) : lines ? (
        <textarea {...typed} rows={lines} />
      ) : (
        <input type="text" {...typed} />
      )}
      <small id={`${id}-note`} class={error && "error"}>
        {error ? `${error.path}: ${error.message}` : hint}
      </small>
    </div>
  );
}
