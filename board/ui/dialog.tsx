import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { useAction } from "../api/live.ts";
import { Failure } from "./page.tsx";

interface ConfirmProps {
  title: string;
  verb: string;
  danger?: boolean;
  act: () => Promise<unknown>;
  onClose: () => void;
  children: ComponentChildren;
}

/** Asks before acting, and stays open to show why if the master refuses. */
export function Confirm({ title, verb, danger, act, onClose, children }: ConfirmProps) {
  const dialog = useRef<HTMLDialogElement>(null);
  const action = useAction();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const close = () => dialog.current?.close();
  const submit = (event: Event) => {
    event.preventDefault();
    action.run(() => act().then(close));
  };
  return (
    <dialog ref={dialog} onClose={onClose} aria-label={title}>
      <form class="stack" onSubmit={submit}>
        <h2>{title}</h2>
        {children}
        <Failure error={action.error} />
        <div class="controls end">
          <button type="button" onClick={close}>
            Back
          </button>
          <button type="submit" class={danger ? "danger" : "primary"} aria-disabled={action.busy}>
            {verb}
          </button>
        </div>
      </form>
    </dialog>
  );
}
