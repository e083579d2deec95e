import type { ComponentChildren } from "preact";
import { useEffect, useMemo, useRef, useState } from "preact/hooks";
import type { Preset } from "../../../protocol/build-spec.ts";
import type { Build } from "../../../protocol/builds.ts";
import type { Label, Team } from "../../../protocol/teams.ts";
import { buildPath, navigate } from "../../address.ts";
import { onSettings, useAction, useLive } from "../../api/live.ts";
import { RequestError, request, session } from "../../api/request.ts";
import { maySubmit, ownTeam } from "../../api/session.ts";
import { formatAmount } from "../../format.ts";
import { Icon } from "../../ui/icon.tsx";
import { Empty, Failure, PageHead } from "../../ui/page.tsx";
import { type Draft, type Rows, requestOf, withoutRow } from "./draft.ts";
import { Field, Form } from "./field.tsx";

function More({ title, about, children }: { title: string; about: string; children: ComponentChildren }) {
  return (
    <details class="card more">
      <summary>
        <Icon name="right" />
        <span class="strong">{title}</span>
        <span class="muted">{about}</span>
      </summary>
      <div class="card-body stack">{children}</div>
    </details>
  );
}

interface ListProps {
  noun: string;
  length: number;
  least: number;
  onAdd: () => void;
  onRemove: (index: number) => void;
  children: (index: number) => ComponentChildren;
}

function List({ noun, length, least, onAdd, onRemove, children }: ListProps) {
  return (
    <>
      {Array.from({ length }, (_, index) => (
        <div key={index} class={length > least ? "form-row stack" : "stack"}>
          {children(index)}
          {length > least && (
            <button
              type="button"
              class="quiet"
              aria-label={`Remove ${noun} ${index + 1}`}
              onClick={() => onRemove(index)}
            >
              <Icon name="close" />
            </button>
          )}
        </div>
      ))}
      <div>
        <button type="button" onClick={onAdd}>
          <Icon name="plus" />
          Add a {noun}
        </button>
      </div>
    </>
  );
}

function SourceAndFiles() {
  return (
    <>
      <More title="Source" about="Check out a git repository">
        <Field path="source.git" label="Repository" placeholder="https://git.example.com/web.git" />
        <div class="fields">
          <Field path="source.ref" label="Ref" hint="A branch, tag or commit" />
          <Field path="source.credentials" label="Credentials" hint="The name of a team secret" />
          <Field path="source.depth" label="Depth" placeholder="1" hint="0 for all history" />
          <Field path="source.submodules" label="Submodules" placeholder="Default" choices={["yes", "no"]} />
        </div>
      </More>
      <More title="Environment" about="Variables and secrets">
        <div class="fields">
          <Field
            path="env"
            label="Variables"
            lines={3}
            placeholder="NODE_ENV=test"
            hint="One name=value on each line"
          />
          <Field path="secrets" label="Secrets" lines={3} placeholder="NPM_TOKEN" hint="One name on each line" />
        </div>
      </More>
      <More title="Files" about="Caches, artifacts and test reports">
        <div class="fields">
          <Field path="caches" label="Caches" lines={3} placeholder="npm=.npm" hint="One key=path on each line" />
          <Field path="artifacts" label="Artifacts" lines={3} placeholder="dist/**" hint="One glob on each line" />
          <Field path="reports" label="JUnit reports" lines={3} placeholder="junit.xml" hint="One glob on each line" />
        </div>
      </More>
    </>
  );
}

function Scheduling({ preset }: { preset: Preset }) {
  return (
    <More title="Scheduling" about="Constraints, timeout, priority and Docker mode">
      <div class="fields">
        <Field
          path="constraints"
          label="Constraints"
          lines={2}
          placeholder="os=linux"
          hint="One name=value, or name=a,b, on each line"
        />
        <Field
          path="resources"
          label="Other resources"
          lines={2}
          placeholder="gpus=1"
          hint="One name=amount on each line"
        />
      </div>
      <div class="fields">
        <Field path="timeout" label="Timeout" placeholder={preset.timeout ? `${preset.timeout}s` : "1h"} />
        <Field
          path="retries"
          label="Retries"
          placeholder={String(preset.retries ?? 2)}
          hint="For the farm's failures only"
        />
        <Field
          path="priority"
          label="Priority"
          placeholder={String(preset.priority ?? 0)}
          hint="Within the team; higher first"
        />
      </div>
      <div class="fields">
        <Field path="docker" label="Docker mode" placeholder="Default" choices={["none", "shared", "dind"]} />
        <Field path="pull" label="Pull the image" placeholder="Default" choices={["if-missing", "always", "never"]} />
        <Field path="preemptible" label="Preemptible" placeholder="Default" choices={["yes", "no"]} />
      </div>
    </More>
  );
}

/** `crypto.randomUUID` is missing from a page served over plain HTTP. */
const randomKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

function SubmitForm() {
  const [draft, setDraft] = useState<Draft>({ team: session.value?.identity.defaultTeam ?? "" });
  const [rows, setRows] = useState<Rows>({ steps: 1, services: 0 });
  const teams = useLive<{ teams: Team[] }>(ownTeam() ? undefined : "/v1/teams", onSettings).value?.teams;
  const labels = useLive<{ labels: Label[] }>("/v1/labels", onSettings).value?.labels ?? [];
  const preset = labels.find(({ name }) => name === draft.label)?.spec ?? {};
  const action = useAction();
  const form = useRef<HTMLFormElement>(null);
  // Submitting the same draft again, after an answer that was lost, makes no second build.
  const key = useMemo(randomKey, [draft, rows]);

  useEffect(() => {
    const wrong = [...(form.current?.querySelectorAll<HTMLElement>("[aria-invalid=true]") ?? [])];
    for (const field of wrong) field.closest("details")?.setAttribute("open", "");
    wrong[0]?.focus();
  }, [action.error]);

  const submit = (event: Event) => {
    event.preventDefault();
    action.run(async () => {
      const { body, errors } = requestOf(draft, rows);
      if (errors.length > 0)
        throw new RequestError(400, errors.map(({ path, message }) => `${path}: ${message}`).join("\n"), errors);
      const build = await request<Build>("/v1/builds", { method: "POST", body, headers: { "idempotency-key": key } });
      navigate(buildPath(build.id));
    });
  };
  const list = (name: keyof Rows) => ({
    length: rows[name],
    onAdd: () => setRows({ ...rows, [name]: rows[name] + 1 }),
    onRemove: (index: number) => {
      setRows({ ...rows, [name]: rows[name] - 1 });
      setDraft(withoutRow(draft, name, index));
    },
  });
  const set = (path: string, value: string) => setDraft((before) => ({ ...before, [path]: value }));

  return (
    <Form value={{ draft, set, errors: action.error?.fields ?? [] }}>
      <form class="stack" onSubmit={submit} ref={form}>
        <div class="card card-body stack">
          <div class="fields">
            <Field path="name" label="Name" placeholder={preset.name ?? "Optional"} />
            {ownTeam() === null && (
              <Field
                path="team"
                label="Team"
                placeholder="Choose a team"
                choices={teams?.map(({ name }) => name) ?? []}
              />
            )}
            {labels.length > 0 && (
              <Field path="label" label="Label" placeholder="None" choices={labels.map(({ name }) => name)} />
            )}
          </div>
          <div class="fields">
            <Field
              path="image"
              label="Image"
              placeholder={preset.image}
              hint={preset.image ? undefined : "Such as node:22. Without one it runs on the host."}
            />
            <div class="fields tight">
              <Field path="resources.cpus" label="CPUs" placeholder={String(preset.resources?.cpus ?? 1)} />
              <Field
                path="resources.mem"
                label="Memory"
                placeholder={formatAmount("mem", preset.resources?.mem ?? 1024)}
              />
            </div>
          </div>
          <List noun="step" least={1} {...list("steps")}>
            {(index) => (
              <>
                {rows.steps > 1 && (
                  <Field path={`steps[${index}].name`} label={`Step ${index + 1}`} placeholder="Name" />
                )}
                <Field
                  path={`steps[${index}].run`}
                  label="Commands"
                  lines={rows.steps > 1 ? 2 : 5}
                  placeholder={preset.run}
                />
              </>
            )}
          </List>
        </div>
        <SourceAndFiles />
        <More title="Services" about="Containers that run beside the build">
          <List noun="service" least={0} {...list("services")}>
            {(index) => (
              <>
                <div class="fields">
                  <Field path={`services[${index}].name`} label="Host name" placeholder="db" />
                  <Field path={`services[${index}].image`} label="Service image" placeholder="postgres:17" />
                  <Field path={`services[${index}].ready`} label="Ready when" placeholder="pg_isready" />
                </div>
                <div class="fields">
                  <Field
                    path={`services[${index}].env`}
                    label="Service variables"
                    lines={2}
                    hint="One name=value on each line"
                  />
                  <Field
                    path={`services[${index}].run`}
                    label="Service command"
                    lines={2}
                    hint="Replaces the image's own"
                  />
                </div>
              </>
            )}
          </List>
        </More>
        <Scheduling preset={preset} />
        <Failure error={action.error} />
        <div class="controls end">
          <button type="submit" class="primary" aria-disabled={action.busy}>
            Submit build
          </button>
        </div>
      </form>
    </Form>
  );
}

export function SubmitPage() {
  return (
    <div class="stack narrow-page">
      <PageHead title="New build" about="What you leave blank comes from the label, or from the defaults." />
      {maySubmit() ? <SubmitForm /> : <Empty title="A viewer token cannot submit builds" />}
    </div>
  );
}
