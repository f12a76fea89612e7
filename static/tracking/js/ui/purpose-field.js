// One trip's purpose and Private mark. What is typed is a draft from its first letter until the server has confirmed it.
import { byId, el, setText } from "../lib/dom.js";
import { iso } from "../lib/format.js";
import { gettext } from "../lib/page.js";
import { api } from "../net/api.js";

/** @import {Drafts, Draft} from "../state/drafts.js" */

const ANSWER_WITHIN_MS = 20_000;

export class PurposeField {
  #drafts;
  #cell;
  #saved;
  /** @type {Draft | null} */
  #draft = null;
  #isEdited = false; // whether the text has changed since it was last sent
  #isInDoubt = false; // whether a save that failed may have reached the server all the same
  #note = el("div", { className: "row unsaved-note", role: "status", hidden: true });
  /** The trip's requests go one after another, so that an older text never overtakes a newer one.
   * @type {Promise<unknown>} */
  settled = Promise.resolve();
  /** Is called when the draft has been saved or discarded. */
  ondone = () => {};

  /** @param {HTMLElement} cell has the field, and the trip in its dataset @param {Drafts} drafts */
  constructor(cell, drafts) {
    this.#cell = cell;
    this.#drafts = drafts;
    this.trip = tripOf(cell);
    this.input = /** @type {HTMLInputElement} */ (cell.querySelector("[name=purpose]"));
    /** The stored purpose, or null if it is not known here. */
    this.#saved = cell.querySelector(".printed") ? this.input.defaultValue : null;
    cell.append(this.#note);
  }

  /** Notes what has just been typed. */
  typed() {
    this.#draft = { ...this.trip, text: this.input.value };
    this.#drafts.keep(this.#draft);
    this.#isEdited = true;
    if (this.#note.hidden) this.input.className = "draft";
  }

  /** Shows a draft that an earlier page left, unless it turns out to have been saved. @param {Draft} draft */
  restore(draft) {
    if (draft.text.trim() === this.#saved) return this.#drafts.drop(draft);
    this.input.value = draft.text;
    this.typed();
    if (draft.start !== this.trip.start) this.#drafts.drop(draft);
    this.#isEdited = false;
    this.#showUnsaved(this.#saved ? gettext("The logbook has “{purpose}”.", { purpose: this.#saved }) : "");
  }

  /** Saves the text as the user leaves the field, if they have changed it. */
  left() {
    if (this.#isEdited) this.save();
  }

  /** Saves any draft, together with other changes to the trip's note. Resolves to the error, if there is one.
   * @param {{private?: boolean}} [more] @returns {Promise<Error | undefined>} */
  save(more) {
    this.#isEdited = false;
    const sent = this.settled.then(() => this.#send(more));
    this.settled = sent;
    return sent;
  }

  /** @param {{private?: boolean}} [more] */
  async #send(more) {
    const draft = this.#draft;
    const isNew = draft && (this.#isInDoubt || draft.text.trim() !== this.#saved);
    const change = { at: iso(this.trip.start), ...(isNew ? { purpose: draft.text } : {}), ...more };
    try {
      if (isNew || more) {
        const path = `/vehicles/${this.trip.vehicle}/trips/note`;
        this.#saved = (await api(path, change, AbortSignal.timeout(ANSWER_WITHIN_MS))).purpose;
      }
    } catch (error) {
      this.#isInDoubt = true;
      if (this.#draft) this.#showUnsaved(explain(/** @type {Error} */ (error)));
      return /** @type {Error} */ (error);
    }
    this.#isInDoubt = false;
    const printed = this.#cell.querySelector(".printed");
    if (printed) setText(printed, this.#saved ?? "");
    if (draft && draft === this.#draft) {
      setText(byId("announce"), gettext("Saved."));
      this.#finish("saved");
    }
  }

  #discard() {
    this.input.value = this.#saved ?? "";
    this.#finish("");
  }

  /** @param {string} className */
  #finish(className) {
    if (this.#draft) this.#drafts.drop(this.#draft);
    if (this.#note.contains(document.activeElement)) this.input.focus();
    this.#draft = null;
    this.#isEdited = false;
    this.#note.hidden = true;
    this.input.className = className;
    this.ondone();
  }

  /** @param {Node | string} why */
  #showUnsaved(why) {
    /** @param {string} words @param {() => void} onclick */
    const button = (words, onclick) =>
      // The field keeps the focus, since leaving it would save the text that is to be discarded.
      el("button", { className: "small", onclick, onmousedown: (event) => event.preventDefault() }, words);
    this.input.className = "unsaved";
    this.#note.hidden = false;
    this.#note.replaceChildren(
      el("span", {}, el("strong", {}, gettext("Not saved.")), " ", why),
      button(gettext("Save"), () => this.save()),
      button(gettext("Discard"), () => this.#discard()),
    );
  }
}

/** @param {HTMLElement} cell */
export const tripOf = ({ dataset }) => ({
  vehicle: Number(dataset.vehicle),
  start: Number(dataset.at),
  end: Number(dataset.end),
});

/** @param {Error} error */
function explain(error) {
  if (error.cause !== 401) return error.message;
  return el("a", { href: location.pathname + location.search }, gettext("Log in again. The text will still be here."));
}
