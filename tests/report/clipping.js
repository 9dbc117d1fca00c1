// Lists what a reader of each frame could not read whole.
function faults(frame) {
  const page = frame.contentDocument, found = [];
  page.querySelectorAll("details").forEach((each) => (each.open = true));
  const width = page.documentElement.clientWidth;
  if (page.documentElement.scrollWidth > width) found.push("the page scrolls sideways");
  for (const element of page.querySelectorAll("main *")) {
    const box = element.getBoundingClientRect();
    const outside = box.width && (box.left < 0 || box.right > width + 1);
    const spills = element.clientWidth && element.scrollWidth > element.clientWidth + 1;
    if (outside || spills) found.push(`${element.tagName} overflows: ${element.textContent.slice(0, 40)}`);
  }
  for (const cell of page.querySelectorAll("td.number")) {
    const texts = page.createTreeWalker(cell, NodeFilter.SHOW_TEXT);
    while (texts.nextNode()) {
      for (const number of texts.currentNode.data.matchAll(/\d[\d,.]*/g)) {
        const range = page.createRange();
        range.setStart(texts.currentNode, number.index);
        range.setEnd(texts.currentNode, number.index + number[0].length);
        if (range.getClientRects().length > 1) found.push(`${number[0]} is broken over two lines`);
      }
    }
  }
  return found;
}

addEventListener("load", () => {
  const frames = [...document.querySelectorAll("iframe")];
  document.body.textContent = JSON.stringify(Object.fromEntries(frames.map((each) => [each.name, faults(each)])));
});
