import { useState } from "preact/hooks";
import { useTitle } from "../address.ts";
import { useAction } from "../api/live.ts";
import { openingError, signIn } from "../api/session.ts";
import logo from "../logo.svg";
import { useObservable } from "../observable.ts";
import { Failure } from "../ui/page.tsx";

const focus = (input: HTMLInputElement | null) => input?.focus();

export function SignInPage() {
  useTitle("Sign in");
  const [token, setToken] = useState("");
  const action = useAction();
  const opening = useObservable(openingError);
  const submit = (event: Event) => {
    event.preventDefault();
    action.run(() => signIn(token.trim()));
  };
  return (
    <main class="sign-in">
      <form class="card stack" onSubmit={submit}>
        <img src={logo} alt="" width={40} height={40} />
        <h1>Sign in to evenkeel</h1>
        {/* A password manager files the token under this name. */}
        <input type="text" autocomplete="username" value="evenkeel" hidden />
        <label class="field">
          <span>Token</span>
          <input
            type="password"
            autocomplete="current-password"
            required
            ref={focus}
            value={token}
            onInput={(event) => setToken(event.currentTarget.value)}
          />
        </label>
        <Failure error={action.error ?? (opening ? { message: opening } : undefined)} />
        <button type="submit" class="primary" aria-disabled={action.busy}>
          Sign in
        </button>
        <p class="muted">
          Use your team's token, or an admin or viewer token. <code>evenkeel dev</code> prints a link that signs in.
        </p>
      </form>
    </main>
  );
}
