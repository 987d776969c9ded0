"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const element = (id) => document.getElementById(id);
const SELECTED = "#111111";

function decoded(text, Type) {
  const binary = atob(text), bytes = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) bytes[i] = binary.charCodeAt(i);
  return new Type(bytes.buffer);
}

function rowsOf(values, width) {
  return Array.from({ length: values.length / width }, (_, i) => values.subarray(i * width, (i + 1) * width));
}

const unpack = (text, width) => rowsOf(decoded(text, Float32Array), width);

function gridValues({ values, low }) {
  if (low === null) return decoded(values, Float32Array);
  const levels = decoded(values, Uint16Array), restored = new Float32Array(levels.length);
  for (let i = 0; i < levels.length; i++) restored[i] = levels[i] ? levels[i] - 1 + low : NaN;
  return restored;
}

// A pixel is known by its number in `spectra` and `positions`. The cloud's come first.
const points = unpack(data.coordinates, data.dimensions);
const spectra = unpack(data.spectra, data.centres.length);
const positions = unpack(data.positions, 2);
const numberAt = new Map(positions.map(([row, col], i) => [row * data.shape[1] + col, i]));
const grid = rowsOf(gridValues(data.grid), data.centres.length).flatMap((values, i) => {
  const row = Math.floor(i / data.grid.shape[1]) * data.grid.step, col = i % data.grid.shape[1] * data.grid.step;
  if (!values.some(Number.isFinite)) return [];
  const known = numberAt.get(row * data.shape[1] + col);
  if (known !== undefined) return [known];
  positions.push([row, col]);
  return [spectra.push(values) - 1];
});
const corners = unpack(data.endmemberCoordinates, data.dimensions);
const cornerSpectra = unpack(data.endmemberSpectra, data.centres.length);
const screen = new Float32Array(2 * points.length);
const picture = new Image();

const view = { axes: [], frame: [], middle: [], radius: 1, zoom: 1, playing: true, lassoing: false, stale: true };
let outline = null, dragged = null, selection = [], classes = [], made = 0;
let shown = data.shown, region = null, imageScale = 1;
const inCloud = (members) => members.filter((i) => i < shown);
const cloudMembers = () => [...points.keys()].slice(0, shown);

// The view is an orthonormal frame of the chosen components; its first two vectors are the screen.

function chooseComponents() {
  view.axes = [...element("components").querySelectorAll("input:checked")].map((box) => +box.value);
  view.frame = view.axes.map((_, i) => view.axes.map((_, j) => +(i === j)));
  view.middle = view.axes.map((axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length);
  const distance = (point) => Math.hypot(...view.axes.map((axis, i) => point[axis] - view.middle[i]));
  view.radius = points.reduce((most, point) => Math.max(most, distance(point)), 0) || 1;
  view.stale = true;
}

function rotate(first, second, angle) {
  if (Math.max(first, second) >= view.frame.length) return;
  const a = view.frame[first], b = view.frame[second], cos = Math.cos(angle), sin = Math.sin(angle);
  for (let i = 0; i < a.length; i++) [a[i], b[i]] = [cos * a[i] + sin * b[i], cos * b[i] - sin * a[i]];
  view.stale = true;
}

// Rates without common multiples never repeat, so the tour comes close to every projection.
function tour(angle) {
  const count = view.frame.length;
  if (count === 2) rotate(0, 1, angle);
  for (let hidden = 2; hidden < count; hidden++) {
    for (const shown of [0, 1]) {
      rotate(shown, hidden, angle * Math.cos(2.4 * (2 * hidden + shown)) / Math.sqrt(count - 2));
    }
    if (hidden + 1 < count) rotate(hidden, hidden + 1, angle * 0.3 * Math.sqrt(hidden));
  }
}

function prepare(id) {
  const canvas = element(id), ratio = window.devicePixelRatio, width = canvas.clientWidth, height = canvas.clientHeight;
  if (canvas.width !== Math.round(width * ratio) || canvas.height !== Math.round(height * ratio)) {
    canvas.width = Math.round(width * ratio);
    canvas.height = Math.round(height * ratio);
  }
  const pen = canvas.getContext("2d");
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = "12px system-ui, sans-serif";
  return { pen, width, height };
}

function mark(pen, x, y, color, label) {
  pen.beginPath();
  pen.arc(x, y, 6, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: color, strokeStyle: "#fff", lineWidth: 3, textAlign: "left" });
  pen.stroke();
  pen.fill();
  pen.strokeText(label, x + 9, y + 4);
  pen.fillStyle = "#1c2430";
  pen.fillText(label, x + 9, y + 4);
}

// Pixels are written directly: ten thousand rectangles a frame are too slow without a GPU.
let bitmap = null;
function paintDots(pen, layers) {
  const { width, height } = pen.canvas, ratio = window.devicePixelRatio;
  if (bitmap?.width !== width || bitmap.height !== height) bitmap = pen.createImageData(width, height);
  const pixels = new Uint32Array(bitmap.data.buffer).fill(0);
  for (const [members, color, size] of layers) {
    const channels = [1, 3, 5].map((at) => parseInt(color.slice(at, at + 2), 16));
    const [value] = new Uint32Array(Uint8Array.of(...channels, 255).buffer), side = Math.round(size * ratio);
    for (const i of members) {
      const x = Math.round(screen[2 * i] * ratio - side / 2), y = Math.round(screen[2 * i + 1] * ratio - side / 2);
      if (x < 0 || y < 0 || x + side > width || y + side > height) continue;
      for (let row = y; row < y + side; row++) pixels.fill(value, row * width + x, row * width + x + side);
    }
  }
  pen.putImageData(bitmap, 0, 0);
}

function drawCloud() {
  const { pen, width, height } = prepare("cloud");
  const scale = 0.47 * view.zoom * Math.min(width, height) / view.radius;
  const [across, up = across.map(() => 0)] = view.frame;
  const place = (point, into, at) => {
    let x = 0, y = 0;
    for (let i = 0; i < view.axes.length; i++) {
      const value = point[view.axes[i]] - view.middle[i];
      x += across[i] * value;
      y += up[i] * value;
    }
    into[at] = width / 2 + scale * x;
    into[at + 1] = height / 2 - scale * y;
  };
  points.forEach((point, i) => place(point, screen, 2 * i));
  paintDots(pen, [
    [cloudMembers(), "#7f8c9f", 1.6],
    ...classes.map((group) => [inCloud(group.members), group.color, 3]),
    [inCloud(selection), SELECTED, 3],
  ]);
  view.axes.forEach((axis, i) => {
    Object.assign(pen, { strokeStyle: "#c3cad3", fillStyle: "#5b6675", lineWidth: 1, textAlign: "center" });
    pen.beginPath();
    pen.moveTo(64, height - 64);
    pen.lineTo(64 + 44 * across[i], height - 64 - 44 * up[i]);
    pen.stroke();
    pen.fillText(axis + 1, 64 + 54 * across[i], height - 60 - 54 * up[i]);
  });
  if (element("marks").checked) {
    corners.forEach((corner, i) => {
      const at = [];
      place(corner, at, 0);
      mark(pen, ...at, data.colors[i], i + 1);
    });
  }
  if (outline) drawLasso(pen, outline, SELECTED);
}

function drawLasso(pen, polygon, strokeStyle) {
  const path = new Path2D();
  for (const [x, y] of polygon) path.lineTo(x, y);
  path.closePath();
  Object.assign(pen, { strokeStyle, fillStyle: "#0072b222", lineWidth: 1.5 });
  pen.fill(path, "evenodd");
  pen.stroke(path);
}

function isInside(polygon, x, y) {
  let inside = false;
  polygon.forEach(([x1, y1], i) => {
    const [x0, y0] = polygon.at(i - 1);
    if (y0 > y !== y1 > y && x < x0 + (y - y0) * (x1 - x0) / (y1 - y0)) inside = !inside;
  });
  return inside;
}

function meanOf(members) {
  return data.centres.map((_, band) => members.reduce((sum, i) => sum + spectra[i][band], 0) / members.length);
}

const spectrumOf = (group) => (group.members.length ? meanOf(group.members) : cornerSpectra[group.corner]);

function ticks(low, high) {
  const rough = (high - low) / 5, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough), first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => +((first + i) * step).toPrecision(8));
}

function drawSpectra() {
  const { pen, width, height } = prepare("spectra");
  const stride = Math.ceil(selection.length / 60);
  const lines = selection.filter((_, i) => i % stride === 0).map((i) => [spectra[i], "#64748b33", 1]);
  lines.push(...classes.map((group) => [spectrumOf(group), group.color, 1.6]));
  if (selection.length) lines.push([meanOf(selection), SELECTED, 2]);
  if (!lines.length) lines.push(...cornerSpectra.map((values, i) => [values, data.colors[i], 1.2]));
  const known = lines.flatMap(([values]) => [...values].filter(Number.isFinite));
  const low = known.reduce((a, b) => Math.min(a, b), 0), high = known.reduce((a, b) => Math.max(a, b), low + 1e-12);
  const first = data.centres[data.bandOrder[0]], last = Math.max(data.centres[data.bandOrder.at(-1)], first + 1e-6);
  const x = (centre) => 48 + (width - 64) * (centre - first) / (last - first);
  const y = (value) => height - 36 - (height - 44) * (value - low) / (high - low);
  pen.textAlign = "right";
  for (const value of ticks(low, high)) {
    pen.fillStyle = "#e6eaee";
    pen.fillRect(48, y(value), width - 64, 1);
    pen.fillStyle = "#5b6675";
    pen.fillText(value, 43, y(value) + 4);
  }
  pen.textAlign = "center";
  for (const centre of ticks(first, last)) pen.fillText(centre, x(centre), height - 20);
  pen.fillText(data.hasWavelengths ? "Wavelength (nm)" : "Band", x((first + last) / 2), height - 4);
  for (const [values, strokeStyle, lineWidth] of lines) {
    Object.assign(pen, { strokeStyle, lineWidth });
    pen.beginPath();
    let joined = false;
    for (const band of data.bandOrder) {
      if (Number.isFinite(values[band])) pen[joined ? "lineTo" : "moveTo"](x(data.centres[band]), y(values[band]));
      joined = Number.isFinite(values[band]) && !data.gapsAfter.includes(band);
    }
    pen.stroke();
  }
}

function drawImage() {
  const { pen, width, height } = prepare("image");
  const [rows, cols] = data.shape, scale = Math.min(width / cols, height / rows), size = Math.max(scale, 2.5);
  imageScale = scale;
  pen.imageSmoothingEnabled = scale < 1;
  if (picture.complete) pen.drawImage(picture, 0, 0, cols * scale, rows * scale);
  // A rim keeps marks visible on ground of any colour.
  for (const { members, color, rim = "#fff" } of [...classes, { members: selection, color: "#ffdd00", rim: SELECTED }]) {
    for (const [fill, side] of [[rim, size + 2], [color, size]]) {
      pen.fillStyle = fill;
      for (const [x, y] of members.map((i) => onImage(positions[i]))) pen.fillRect(x - side / 2, y - side / 2, side, side);
    }
  }
  if (element("marks").checked) data.endmemberPositions.forEach((position, i) => mark(pen, ...onImage(position), data.colors[i], i + 1));
  if (region) drawLasso(pen, region, "#ffdd00");
}

const onImage = ([row, col]) => [(col + 0.5) * imageScale, (row + 0.5) * imageScale];

// A click takes the nearest pixel whose spectrum the page holds; a drag takes those inside it.
function pickedOnImage(polygon) {
  const [x, y] = polygon[0];
  if (polygon.some(([u, v]) => Math.hypot(u - x, v - y) > 4)) {
    return grid.filter((i) => isInside(polygon, ...onImage(positions[i])));
  }
  let nearest = [], least = 0.75 * data.grid.step * imageScale;
  positions.forEach((position, i) => {
    const [u, v] = onImage(position), distance = Math.hypot(u - x, v - y);
    if (distance < least) [nearest, least] = [[i], distance];
  });
  return nearest;
}

function refresh() {
  const chosen = selection.length === 1 ? `row ${positions[selection[0]][0]}, column ${positions[selection[0]][1]}` : selection.length.toLocaleString("en");
  element("status").textContent = `${shown.toLocaleString("en")} purest pixels in ${data.space} space, ${chosen} selected`;
  element("share").textContent = `${+(100 * shown / data.validPixels).toPrecision(2)}%`;
  element("add").disabled = !selection.length;
  element("export").disabled = !classes.length;
  view.stale = true;
  drawSpectra();
  drawImage();
}

function create(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function listClasses() {
  element("classes").replaceChildren(...classes.map((group) => create("div", { className: "row" },
    create("input", { type: "color", value: group.color, ariaLabel: "Colour", oninput(event) { group.color = event.target.value; refresh(); } }),
    create("input", { type: "text", value: group.name, ariaLabel: "Name", oninput(event) { group.name = event.target.value; } }),
    create("span", { className: "count" }, group.members.length || "auto"),
    create("button", { ariaLabel: "Remove", onclick() { classes = classes.filter((other) => other !== group); listClasses(); } }, "\u00d7"),
  )));
  refresh();
}

function addClass() {
  if (!selection.length) return;
  const name = element("name").value.trim() || `class ${made + 1}`, taken = new Set(selection);
  for (const group of classes) group.members = group.members.filter((i) => !taken.has(i));
  let group = classes.find((other) => other.name === name);
  if (!group) classes.push(group = { name, color: data.colors[corners.length + made++ % 48], members: [] });
  group.members = group.members.concat(selection);
  classes = classes.filter((other) => other.members.length || "corner" in other);
  selection = [];
  element("name").value = "";
  listClasses();
}

function exportClasses() {
  // The apostrophe keeps a name from being run as a formula, or read as a column of band facts.
  const quoted = (name) => `"${(/^([=+\-@']|fwhm|bandwidth)/i.test(name) ? "'" + name : name).replaceAll('"', '""')}"`;
  const columns = [[data.hasWavelengths ? "wavelength_nm" : "band", data.centres]];
  if (data.fwhm) columns.push(["fwhm_nm", data.fwhm]);
  columns.push(...classes.map((group, i) => [quoted(group.name.trim() || `class ${i + 1}`), spectrumOf(group)]));
  const rows = data.centres.map((_, band) => columns.map(([, values]) => (Number.isFinite(values[band]) ? values[band] : "")));
  const text = "\ufeff" + [columns.map(([name]) => name), ...rows].map((row) => row.join(",") + "\r\n").join("");
  create("a", { download: "endmembers.csv", href: URL.createObjectURL(new Blob([text], { type: "text/csv" })) }).click();
}

function setPlaying(playing) {
  view.playing = playing;
  element("play").textContent = playing ? "Pause" : "Rotate";
}

function setLassoing(lassoing) {
  view.lassoing = lassoing;
  element("lasso").ariaPressed = lassoing;
  element("turn").ariaPressed = !lassoing;
  element("cloud").classList.toggle("lasso", lassoing);
  if (lassoing) setPlaying(false);
}

function connectImage() {
  const image = element("image");
  image.onpointerdown = (event) => {
    image.setPointerCapture(event.pointerId);
    region = [[event.offsetX, event.offsetY]];
  };
  image.onpointermove = (event) => {
    if (!region) return;
    region.push([event.offsetX, event.offsetY]);
    drawImage();
  };
  image.onpointerup = image.onpointercancel = () => {
    if (region) selection = pickedOnImage(region);
    region = null;
    refresh();
  };
  if (data.grid.step > 1) element("image-hint").append(` The page holds one row and column in ${data.grid.step}, and the cloud's pixels.`);
}

function connectPurity() {
  const slider = Object.assign(element("purity"), { min: 1, max: points.length, value: shown });
  slider.oninput = () => {
    shown = +slider.value;
    refresh();
  };
}

function connect() {
  const cloud = element("cloud"), boxes = element("components");
  const initially = Math.min(Math.max(corners.length - 1, 3), 5);
  for (let axis = 0; axis < data.dimensions; axis++) {
    boxes.append(create("label", {}, create("input", { type: "checkbox", value: axis, checked: axis < initially }), axis + 1));
  }
  boxes.onchange = (event) => {
    if (boxes.querySelectorAll("input:checked").length < 2) event.target.checked = true;
    chooseComponents();
  };
  cloud.onpointerdown = (event) => {
    setPlaying(false);
    cloud.setPointerCapture(event.pointerId);
    if (view.lassoing || event.shiftKey) outline = [[event.offsetX, event.offsetY]];
    else dragged = [event.offsetX, event.offsetY];
  };
  cloud.onpointermove = (event) => {
    if (outline) {
      outline.push([event.offsetX, event.offsetY]);
      view.stale = true;
    } else if (dragged) {
      const depth = view.frame.length > 2;
      rotate(0, depth ? 2 : 1, (event.offsetX - dragged[0]) / 150);
      if (depth) rotate(1, 2, (dragged[1] - event.offsetY) / 150);
      dragged = [event.offsetX, event.offsetY];
    }
  };
  cloud.onpointerup = cloud.onpointercancel = () => {
    if (outline) selection = cloudMembers().filter((i) => isInside(outline, screen[2 * i], screen[2 * i + 1]));
    outline = dragged = null;
    refresh();
  };
  cloud.addEventListener("wheel", (event) => {
    event.preventDefault();
    view.zoom = Math.min(Math.max(view.zoom * Math.exp(-event.deltaY / 600), 0.3), 30);
    view.stale = true;
  }, { passive: false });
  document.onkeydown = (event) => {
    if (event.target === element("name") && event.key === "Enter") addClass();
    if (event.key === " " && event.target === document.body) {
      event.preventDefault();
      setPlaying(!view.playing);
    }
  };
  element("play").onclick = () => setPlaying(!view.playing);
  element("turn").onclick = () => setLassoing(false);
  element("lasso").onclick = () => setLassoing(true);
  element("add").onclick = addClass;
  element("export").onclick = exportClasses;
  element("adopt").onclick = () => {
    data.endmemberNames.forEach((name, corner) => {
      if (!classes.some((group) => group.corner === corner)) classes.push({ name, corner, color: data.colors[corner], members: [] });
    });
    listClasses();
  };
  element("marks").onchange = window.onresize = picture.onload = refresh;
  element("components-title").textContent = `${data.space} components`;
  element("image-title").textContent = data.imageCaption;
  picture.src = data.image;
}

let previous = null;
function animate(now) {
  if (view.playing && previous !== null) tour(Math.min(now - previous, 100) * element("speed").value / 8000);
  previous = now;
  if (view.stale) drawCloud();
  view.stale = false;
  requestAnimationFrame(animate);
}

connect();
connectImage();
connectPurity();
chooseComponents();
refresh();
requestAnimationFrame(animate);
