import { $, add, write } from "./dom.js";

/** The filters, search and pages of a long list. Only one page of it is ever in the document. */
export class Listing {
  constructor(section, kinds, pageSize, redraw) {
    Object.assign(this, { pageSize, kind: "all", page: 0, search: $("input", section) });
    const change = (changes) => () => {
      Object.assign(this, changes());
      redraw();
    };
    this.search.oninput = change(() => ({ page: 0 }));
    this.filters = ["all", ...kinds].map((kind) => {
      const button = add($(".filters", section), "button");
      button.dataset.state = kind;
      button.onclick = change(() => ({ kind, page: 0 }));
      return button;
    });
    const pages = $(".pages", section);
    this.count = add(pages, "span");
    this.back = add(pages, "button", "Previous");
    this.on = add(pages, "button", "Next");
    this.back.onclick = change(() => ({ page: this.page - 1 }));
    this.on.onclick = change(() => ({ page: this.page + 1 }));
  }

  /** The indices on this page. `is` tells whether an index is of a kind; low `rank` comes first. */
  choose(names, is, rank) {
    const sought = this.search.value.trim().toLowerCase();
    const found = [...names.keys()].filter((index) => names[index].toLowerCase().includes(sought));
    const ofKind = (kind) => found.filter((index) => kind === "all" || is(index, kind));
    for (const button of this.filters) {
      const kind = button.dataset.state;
      const count = ofKind(kind).length;
      write(button, `${kind} ${count}`);
      button.setAttribute("aria-pressed", kind === this.kind);
      button.classList.toggle("none", !count);
    }
    const chosen = ofKind(this.kind).sort((one, other) => rank(one) - rank(other) || one - other);
    const lastPage = Math.max(Math.ceil(chosen.length / this.pageSize) - 1, 0);
    this.page = Math.min(this.page, lastPage);
    const first = this.page * this.pageSize;
    const shown = chosen.slice(first, first + this.pageSize);
    const span = `${first + 1}–${first + shown.length} of ${chosen.length}`;
    write(this.count, lastPage ? span : shown.length ? "" : "None.");
    this.back.hidden = this.on.hidden = !lastPage;
    this.back.disabled = this.page === 0;
    this.on.disabled = this.page === lastPage;
    return shown;
  }
}
