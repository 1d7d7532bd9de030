"use strict";
// The page's scripts are joined into one, with this first, so they share their top-level names.

const byId = (id) => document.getElementById(id);

// Return how many memberships inside an element are marked "keep", or "remove".
function countMarks(container, mark) {
  return container.querySelectorAll(`input[value="${mark}"]:checked`).length;
}
