// Opens a person's card in a dialog. The card itself moves there, and is not copied, so that each mark exists once.

const dialog = document.querySelector("dialog");
let opened = null;  // The card that is in the dialog, and what is needed to put it back.

// Move the card that holds the target into the dialog, and show it with the target highlighted.
function openCard(target) {
  putCardBack();
  const card = target.closest("article");
  const placeholder = document.createComment("");
  opened = { card, target, placeholder, wasHidden: card.hidden };
  card.replaceWith(placeholder);
  card.hidden = false;
  target.classList.add("chosen");
  dialog.append(card);
  dialog.showModal();
  target.scrollIntoView({ block: "nearest" });
}

// Return the dialog's card, if it has one, to its place in the page.
function putCardBack() {
  if (!opened) return;
  const { card, placeholder, target, wasHidden } = opened;
  target.classList.remove("chosen");
  card.hidden = wasHidden;
  placeholder.replaceWith(card);
  opened = null;
}

// Close the dialog, and put its card back at once: the dialog's own "close" event comes later.
function closeDialog() {
  dialog.close();
  putCardBack();
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a");
  if (link?.classList.contains("opens")) {
    event.preventDefault();
    openCard(byId(link.hash.slice(1)));
    return;
  }
  const isOnBackdrop = event.target === dialog;
  if (dialog.open && (link || isOnBackdrop || event.target.matches(".close"))) closeDialog();
});
dialog.addEventListener("close", () => {
  if (!dialog.open) putCardBack();  // Another card may have been opened before this event arrived.
});
addEventListener("beforeprint", closeDialog);
