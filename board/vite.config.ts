import { defineConfig } from "vite";

export default defineConfig({
  build: {
    outDir: "../dist/board",
    emptyOutDir: true,
    // The content security policy allows no data: URL.
    assetsInlineLimit: 0,
    // The first versions with light-dark(), which the themes are written in.
    cssTarget: ["chrome123", "firefox120", "safari17.5"],
    modulePreload: { polyfill: false },
  },
});
