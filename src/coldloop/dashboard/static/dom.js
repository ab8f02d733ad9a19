// Whatever comes from the server reaches the page as text, never as markup.

export const $ = (selector, within = document) => within.querySelector(selector);

/** Unchanged text is left alone, so that it can be selected and is not read aloud again. */
export function write(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

export function add(parent, tag, text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

/** Gives `parent` one copy of a template for each item, and lets `fill` update it in place. */
export function rows(parent, template, items, fill) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  while (parent.children.length < items.length) {
    parent.append($(template).content.firstElementChild.cloneNode(true));
  }
  items.forEach((item, place) => fill(parent.children[place], item, place));
}

export function label(element, state) {
  element.dataset.state = state;
  write(element, state);
}

export function amount(value, unit, digits = 0) {
  if (value == null) return "–";
  const text = digits ? value.toFixed(digits) : (Math.round(value) || 0).toLocaleString("en");
  return `${text.replace("-", "−")} ${unit}`.trim();
}

export function clock(time_s) {
  const whole = Math.floor(time_s);
  const two = (number) => String(number).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${two(Math.floor(whole / 60) % 60)}:${two(whole % 60)}`;
}

export function duration(span_s) {
  if (span_s == null) return "–";
  if (span_s < 100) return `${Math.round(span_s)} s`;
  return span_s < 36000 ? `${Math.round(span_s / 60)} min` : `${Math.round(span_s / 3600)} h`;
}
