// Draw the outlines of what moved in a night's picture, over a still or the video.

const SVG = "http://www.w3.org/2000/svg";

/** Fill an `svg` with a polygon for each source. It scales as a picture of that size would. */
export function drawOutlines(svg, sources, [width, height]) {
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  svg.replaceChildren(...sources.map(polygonOf));
}

function polygonOf({ outline, is_followed }) {
  const polygon = document.createElementNS(SVG, "polygon");
  polygon.setAttribute("points", outline.join(" "));
  polygon.classList.toggle("followed", is_followed);
  return polygon;
}
