/** What the master and the browser app agree on. It imports nothing, so that the app's bundle stays small. */

/** The first segments of the paths that the master answers with the app, besides `/`. */
export const BOARD_SECTIONS = ["builds", "apps", "frameworks", "teams", "agents", "usage", "submit"] as const;
export type BoardSection = (typeof BOARD_SECTIONS)[number];

/** A request that is signed in by its cookie, and is not a GET or HEAD, must carry the session's `csrf` in this header. */
export const CSRF_HEADER = "evenkeel-csrf";
