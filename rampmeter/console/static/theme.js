// Light or dark: the system's choice, until the button overrules it.

import { byId } from "./dom.js";

const KEY = "rampmeter-theme";
const system = matchMedia("(prefers-color-scheme: dark)");
const systemTheme = () => (system.matches ? "dark" : "light");
const otherTheme = () => (document.documentElement.dataset.theme === "dark" ? "light" : "dark");

function apply(theme) {
  document.documentElement.dataset.theme = theme;
  byId("theme").textContent = "◐";
  byId("theme").title = byId("theme").ariaLabel = `Switch to the ${otherTheme()} theme`;
  dispatchEvent(new Event("themechange"));
}

/** A browser that blocks storage throws on any use of it. */
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

export function startTheme() {
  const follow = () => apply(withStorage((storage) => storage.getItem(KEY)) ?? systemTheme());
  follow();
  system.addEventListener("change", follow);
  byId("theme").addEventListener("click", () => {
    const theme = otherTheme();
    withStorage((storage) => (theme === systemTheme() ? storage.removeItem(KEY) : storage.setItem(KEY, theme)));
    apply(theme);
  });
}
