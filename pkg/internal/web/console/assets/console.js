// @ts-check
// Every page works without this. It adds copying, and keeps the live parts from getting in the way.

/** @param {HTMLButtonElement} button */
async function copy(button) {
  const source = document.getElementById(button.dataset.copy ?? "");
  if (!source) return;
  button.dataset.label ??= button.textContent ?? "";
  try {
    await navigator.clipboard.writeText(source.textContent ?? "");
    button.textContent = "Copied";
  } catch {
    // Plain HTTP has no clipboard.
    source.hidden = false;
    getSelection()?.selectAllChildren(source);
    button.textContent = "Selected";
  }
  setTimeout(() => (button.textContent = button.dataset.label ?? ""), 2000);
}

for (const button of document.querySelectorAll("button[data-copy]")) {
  button.setAttribute("aria-live", "polite");
  button.addEventListener("click", () => copy(/** @type {HTMLButtonElement} */ (button)));
}

// A double click must not rotate a secret twice.
let submittedAt = -Infinity;
document.addEventListener("submit", (event) => {
  if (/** @type {HTMLFormElement} */ (event.target).method !== "post") return;
  if (event.timeStamp - submittedAt < 5000) event.preventDefault();
  else submittedAt = event.timeStamp;
});
addEventListener("pageshow", () => (submittedAt = -Infinity));

// Going back must not show a secret again.
addEventListener("pagehide", () => document.getElementById("secret")?.closest(".banner")?.remove());

/** @returns {HTMLElement[]} */
const liveControls = () => [.../** @type {NodeListOf<HTMLElement>} */ (document.querySelectorAll("#live a, #live button"))];

/**
 * What a control does, which finds it again after a refresh.
 * @param {Element} control
 * @returns {string}
 */
const purpose = (control) => control.getAttribute("href") ?? control.closest("form")?.action ?? "";

/** @type {{purpose: string, index: number} | undefined} */
let focused;
let pressing = false;
addEventListener("pointerdown", () => (pressing = true));
for (const name of ["pointerup", "pointercancel", "contextmenu"]) addEventListener(name, () => (pressing = false));

/** @param {boolean} stale */
const markStale = (stale) => document.getElementById("stale")?.toggleAttribute("hidden", !stale);

document.addEventListener("htmx:beforeRequest", (event) => {
  if (document.hidden) event.preventDefault();
});

document.addEventListener("htmx:beforeSwap", (event) => {
  const selection = getSelection();
  if (pressing || (selection && !selection.isCollapsed && document.getElementById("live")?.contains(selection.anchorNode))) {
    /** @type {CustomEvent<{shouldSwap: boolean}>} */ (event).detail.shouldSwap = false;
    return;
  }
  const active = liveControls().find((control) => control === document.activeElement);
  focused = active && { purpose: purpose(active), index: liveControls().filter((other) => purpose(other) === purpose(active)).indexOf(active) };
});

document.addEventListener("htmx:afterSwap", () => {
  markStale(false);
  if (!focused) return;
  const alike = liveControls().filter((control) => purpose(control) === focused?.purpose);
  (alike[focused.index] ?? alike[0] ?? document.getElementById("main"))?.focus({ preventScroll: true });
});

for (const name of ["htmx:responseError", "htmx:sendError", "htmx:timeout"]) document.addEventListener(name, () => markStale(true));
