import { useState } from "preact/hooks";
import type { App } from "../../../protocol/apps.ts";
import { appPath, navigate } from "../../address.ts";
import { send } from "../../api/request.ts";
import { plural } from "../../format.ts";
import { Confirm } from "../../ui/dialog.tsx";

interface DialogProps {
  app: App;
  onClose: () => void;
}

function ScaleDialog({ app, onClose }: DialogProps) {
  const [instances, setInstances] = useState(String(app.instances));
  const scale = () => send(`/v1${appPath(app.name)}/scale`, { method: "POST", body: { instances } });
  return (
    <Confirm title={`Scale ${app.name}`} verb="Scale" act={scale} onClose={onClose}>
      <label class="field">
        <span>Instances</span>
        <input inputMode="numeric" value={instances} onInput={(event) => setInstances(event.currentTarget.value)} />
        <small>Those with the highest numbers are stopped first. 0 stops the app and keeps its settings.</small>
      </label>
    </Confirm>
  );
}

function RestartDialog({ app, onClose }: DialogProps) {
  const restart = () => send(`/v1${appPath(app.name)}/restart`, { method: "POST" });
  return (
    <Confirm title={`Restart ${app.name}`} verb="Restart" act={restart} onClose={onClose}>
      <p>
        Its instances will be replaced one at a time.{" "}
        {app.update.order === "start-first"
          ? "Each is stopped once its replacement is up."
          : "Each is down until its replacement is up."}
      </p>
    </Confirm>
  );
}

function DeleteDialog({ app, onClose }: DialogProps) {
  const remove = async () => {
    await send(`/v1${appPath(app.name)}`, { method: "DELETE" });
    navigate("/apps");
  };
  return (
    <Confirm title={`Delete ${app.name}`} verb="Delete" danger act={remove} onClose={onClose}>
      <p>
        Its {plural(app.tasks.length, "task")} will be stopped, and its logs removed.
        {app.pins.length > 0 && " Its persistent directories stay on their hosts, but no new app will use them."}
      </p>
    </Confirm>
  );
}

const DIALOGS = { Scale: ScaleDialog, Restart: RestartDialog, Delete: DeleteDialog };

export function AppControls({ app }: { app: App }) {
  const [open, setOpen] = useState<string>();
  return (
    <>
      {Object.entries(DIALOGS).map(([verb, Dialog]) => (
        <>
          <button type="button" class={verb === "Delete" ? "danger" : undefined} onClick={() => setOpen(verb)}>
            {verb}…
          </button>
          {open === verb && <Dialog app={app} onClose={() => setOpen(undefined)} />}
        </>
      ))}
    </>
  );
}
