import { render } from "preact";
import { openSession } from "./api/session.ts";
import { App } from "./app.tsx";
import "uplot/dist/uPlot.min.css";
import "./styles/theme.css";
import "./styles/layout.css";
import "./styles/controls.css";
import "./styles/data.css";
import "./styles/log.css";

const root = document.getElementById("app");
if (root) render(<App />, root);
// A sign-in link pasted into a tab that already shows the board changes only the fragment.
addEventListener("hashchange", () => location.hash.startsWith("#token=") && void openSession());
await openSession();
