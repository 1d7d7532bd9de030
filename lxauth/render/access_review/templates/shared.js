"use strict";
const byId = (id) => document.getElementById(id);
const marked = (within, value) => within.querySelectorAll(`input[value="${value}"]:checked`).length;
