// Small DOM helpers. Strings always become text, never markup.

/**
 * @template {Element} [T=HTMLElement]
 * @param {string} id
 * @param {new () => T} [_kind] the element's class, which only the type checker uses
 * @returns {T}
 */
export function byId(id, _kind) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return /** @type {any} */ (found);
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Partial<NoInfer<HTMLElementTagNameMap[K]>>} [properties]
 * @param {(Node | string | null | false)[]} children
 * @returns {HTMLElementTagNameMap[K]}
 */
export function el(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child !== null && child !== false));
  return element;
}

/** Sets a node's text only if the text differs, which keeps the user's selection and saves a layout.
 * @param {Element} node @param {string} text */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Fills a description list with pairs of a name and a value.
 * @param {Element} list @param {[string, string][]} facts */
export function setFacts(list, facts) {
  if (list.children.length !== 2 * facts.length) list.replaceChildren(...facts.flatMap(() => [el("dt"), el("dd")]));
  facts.flat().forEach((text, index) => setText(list.children[index], text));
}

/** Returns the data that the server put in a json_script tag. @param {string} id @returns {any} */
export function embedded(id) {
  return JSON.parse(byId(id).textContent ?? "");
}

export const isDark = () => document.documentElement.dataset.theme === "dark";

/** Returns a colour of the current theme. @param {string} name a CSS custom property, without its dashes */
export const themeColour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
