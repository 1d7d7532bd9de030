// A cell opens its person's card. The card itself moves, so that each mark exists once.

const dialog = document.querySelector("dialog");
let opened = null;

function putBack() {
  if (!opened) return;
  const { card, gap, target, wasHidden } = opened;
  target.classList.remove("chosen");
  card.hidden = wasHidden;
  gap.replaceWith(card);
  opened = null;
}

function close() {
  dialog.close();
  putBack();
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a");
  if (link?.classList.contains("opens")) {
    event.preventDefault();
    putBack();
    const target = byId(link.hash.slice(1)), card = target.closest("article");
    opened = { card, target, gap: document.createComment(""), wasHidden: card.hidden };
    card.replaceWith(opened.gap);
    card.hidden = false;
    target.classList.add("chosen");
    dialog.append(card);
    dialog.showModal();
    target.scrollIntoView({ block: "nearest" });
  } else if (dialog.open && (link || event.target === dialog || event.target.matches(".close"))) {
    close();
  }
});
dialog.addEventListener("close", () => dialog.open || putBack());
addEventListener("beforeprint", close);
