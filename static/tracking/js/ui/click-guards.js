// Guards against accidental input: a double click, a form that is sent twice, and a row that moves under the pointer.

const SENDING_MS = 15000; // A form that has had no answer may be submitted again after this long.
export const NOTICED_WITHIN_MS = 800; // A person needs this long to notice that something has moved.

/** Blocks repeated submissions and asks for confirmations, on every page. The server also detects a repeated form,
 * but only its first response can show a secret, such as a new token. */
export function guardForms() {
  /** @type {WeakMap<HTMLFormElement, number>} */
  let sentAt = new WeakMap();
  addEventListener("pageshow", () => (sentAt = new WeakMap()));

  // After Back the page is fetched again, and the browser would restore the old values into it, even on other rows.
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

  // A double click's second click may land on the next page, or on a button that the first click has toggled.
  const ignoreSecond = (/** @type {MouseEvent} */ event) => {
    const changes = "form[method=post] button, button[form], [data-acts] button";
    if (event.detail < 2 || !(event.target instanceof Element) || !event.target.closest(changes)) return;
    event.preventDefault();
    event.stopImmediatePropagation();
  };
  document.addEventListener("click", ignoreSecond, true);
  // The second click must not take the focus from a field that the first click has opened.
  document.addEventListener("mousedown", (event) => {
    const target = event.target;
    const focused = document.activeElement;
    if (event.detail > 1 && target !== focused && focused?.matches("[data-acts] input")) event.preventDefault();
  });
}

/** Detects a click on a row that has only just moved under the pointer, so that the user meant to click another row.
 * Each row identifies itself in its `data-row` attribute. */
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

  /** Checks which row is under the pointer. The caller must call this after each drawing of the rows. */
  rowsDrawn() {
    this.#look(performance.now());
  }

  /** Returns false for a mouse click on a row that has only just moved under the pointer. @param {MouseEvent} click */
  wasMeant(click) {
    const isByKeyboard = click.detail === 0;
    return isByKeyboard || performance.now() - this.#cameAt > NOTICED_WITHIN_MS;
  }

  /** Notes the row under the pointer.
   * @param {number} cameAt the time to note if the row has changed, or -Infinity if the user caused the change */
  #look(cameAt) {
    const row =
      document.elementFromPoint(this.#x, this.#y)?.closest("[data-row]")?.getAttribute("data-row") ?? undefined;
    if (row !== this.#row) this.#cameAt = cameAt;
    this.#row = row;
  }
}
