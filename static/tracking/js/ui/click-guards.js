// Guards against slips of the hand: a double click, a form that is sent twice, and a row that moves under the pointer.

const SENDING_MS = 15000; // after which a form that has had no answer may be sent again
export const NOTICED_WITHIN_MS = 800; // by when a person has seen that something has moved

/** On every page. The server knows a repeat too, but only the first answer can show a secret. */
export function guardForms() {
  /** @type {WeakMap<HTMLFormElement, number>} */
  let sentAt = new WeakMap();
  addEventListener("pageshow", () => (sentAt = new WeakMap()));

  // After Back the page is fresh, and the browser would fill it with the old values, even on other rows.
  for (const form of document.querySelectorAll("form[method=post]"))
    if (!form.querySelector("[autocomplete=username]")) form.setAttribute("autocomplete", "off");

  document.addEventListener("submit", (event) => {
    const form = /** @type {HTMLFormElement} */ (event.target);
    if (event.defaultPrevented || form.getAttribute("method") !== "post") return;
    if (event.submitter?.getAttribute("name") === "preview") return;
    const isRemoval = new FormData(form).get("action") === "remove";
    const question = event.submitter?.dataset.confirm ?? (isRemoval ? form.dataset.confirm : undefined);
    const isOnItsWay = performance.now() - (sentAt.get(form) ?? -Infinity) < SENDING_MS;
    if (isOnItsWay || (question && !confirm(question))) event.preventDefault();
    else sentAt.set(form, performance.now());
  });

  // The second click of a double one may land on the next page, or on a button that now does the opposite.
  const ignoreSecond = (/** @type {MouseEvent} */ event) => {
    const changes = "form[method=post] button, button[form], [data-acts] button";
    if (event.detail < 2 || !(event.target instanceof Element) || !event.target.closest(changes)) return;
    event.preventDefault();
    event.stopImmediatePropagation();
  };
  document.addEventListener("click", ignoreSecond, true);
  // Nor may it take the keyboard from a field that the first one has opened.
  document.addEventListener("mousedown", (event) => {
    const [target, focused] = [/** @type {Element} */ (event.target), document.activeElement];
    if (event.detail > 1 && target !== focused && focused?.matches("[data-acts] input")) event.preventDefault();
  });
}

/** Knows whether the row under the pointer came there by itself a moment ago. A row says what it is in `data-row`. */
export class MovedRowGuard {
  #x = -1;
  #y = -1;
  /** @type {string | undefined} */
  #row;
  #cameAt = -Infinity;

  constructor() {
    const follow = (/** @type {PointerEvent} */ event) => {
      this.#x = event.clientX;
      this.#y = event.clientY;
      this.#look(-Infinity);
    };
    document.addEventListener("pointermove", follow);
    document.addEventListener("pointerdown", follow);
    document.addEventListener(
      "scroll",
      () => performance.now() - this.#cameAt > NOTICED_WITHIN_MS && this.#look(-Infinity),
      true,
    );
  }

  /** Call it after the rows have been drawn. */
  rowsDrawn() {
    this.#look(performance.now());
  }

  /** @param {MouseEvent} click */
  wasMeant(click) {
    const isByKeyboard = click.detail === 0;
    return isByKeyboard || performance.now() - this.#cameAt > NOTICED_WITHIN_MS;
  }

  /** @param {number} cameAt for a row that was not there before */
  #look(cameAt) {
    const row =
      document.elementFromPoint(this.#x, this.#y)?.closest("[data-row]")?.getAttribute("data-row") ?? undefined;
    if (row !== this.#row) this.#cameAt = cameAt;
    this.#row = row;
  }
}
