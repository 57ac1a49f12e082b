// Tonight's tables and the groups of targets: long ones are folded, and all are searched and sorted.

const lists = document.querySelectorAll(".list");

/** As `lookup` compares names. */
function plainName(name) {
  const plain = name.toLowerCase().replace(/[\s_]/g, "").replace(/[\u2010-\u2015\u2212]/g, "-");
  return plain.replace(/(^|\|)(markarian|mkn)/g, "$1mrk");
}

function offerUnfolding(list) {
  if (getComputedStyle(list.lastElementChild).display !== "none") return;
  const button = document.createElement("button");
  Object.assign(button, { className: "more", textContent: `Show all ${list.children.length}` });
  button.onclick = () => unfoldList(list);
  (list.closest("table") ?? list).after(button);
}

function unfoldList(list) {
  list.classList.remove("folded");
  (list.closest("table") ?? list).parentElement.querySelector(":scope > .more")?.remove();
}

function offerSearch(field) {
  const names = new Map();
  for (const { dataset } of document.querySelectorAll(".target")) {
    names.set(dataset.name, plainName(`${dataset.name}|${dataset.aliases ?? ""}`));
  }
  field.hidden = false;
  field.oninput = () => {
    const wanted = plainName(field.value);
    document.body.classList.toggle("searching", Boolean(wanted));
    for (const list of lists) {
      for (const item of list.children) item.hidden = !names.get(item.dataset.name).includes(wanted);
      const section = list.closest("section");
      if (section) section.hidden = !list.querySelector(":scope > :not([hidden])");
    }
    document.getElementById("not-found").hidden = !!document.querySelector("section:not([hidden])");
  };
}

const collator = new Intl.Collator("en", { numeric: true });

function sortList(list, key, sign) {
  const compare = key === "name" ? collator.compare : (one, other) => one - other;
  const keyed = Array.from(list.children, (item) => [item.dataset[key], item]);
  keyed.sort(([one], [other]) => sign * compare(one, other));
  list.replaceChildren(...keyed.map(([, item]) => item));
}

/** A second click on a column's head turns the order round. */
function offerColumnSort(button) {
  const [head, table] = [button.parentElement, button.closest("table")];
  button.onclick = () => {
    const sign = { ascending: -1, descending: 1 }[head.ariaSort] ?? Number(button.dataset.sign);
    for (const other of head.parentElement.children) other.ariaSort = null;
    head.ariaSort = sign > 0 ? "ascending" : "descending";
    sortList(table.tBodies[0], button.dataset.key, sign);
  };
}

function offerGroupSort(menu) {
  menu.hidden = false;
  menu.onchange = () => {
    const { key, sign } = menu.selectedOptions[0].dataset;
    for (const list of document.querySelectorAll("section .list")) sortList(list, key, Number(sign));
  };
}
