// Places are fractions of the picture, from its top left.
const DRAG = 5; // pixels that a press may move and still be a click
const DOUBLE = 250; // milliseconds that a click waits for a second one

function element(parent, tag, name) {
  return Object.assign(parent.appendChild(document.createElement(tag)), { className: name });
}

function isDark(panel) {
  const ink = getComputedStyle(panel.querySelector(".widget-label") ?? panel).color.match(/[\d.]+/g);
  return Math.max(...ink.slice(0, 3)) > 150;
}

function watchScreen(model, panel, signal) {
  let last, timer;
  const report = () => {
    const screen = { type: "screen", width: panel.clientWidth, scale: devicePixelRatio, dark: isDark(panel) };
    if (screen.width && JSON.stringify(screen) !== last) model.send(screen);
    last = JSON.stringify(screen);
  };
  const soon = () => {
    clearTimeout(timer);
    timer = setTimeout(report, 150);
  };
  const observers = [new ResizeObserver(soon), new MutationObserver(soon)];
  observers[0].observe(panel);
  observers[1].observe(document.body, { attributes: true }); // a theme is an attribute of the body
  signal.addEventListener("abort", () => {
    clearTimeout(timer);
    observers.forEach((observer) => observer.disconnect());
  });
  report();
}

function watchPointer(model, panel, image, signal) {
  const tip = element(panel, "div", "fdaxr-tip");
  const frame = element(panel, "div", "fdaxr-frame");
  const on = (type, listener) => image.addEventListener(type, listener, { signal });
  let press, latest, asked, click;
  tip.hidden = frame.hidden = true;
  image.draggable = false;

  const place = (event) => {
    const box = image.getBoundingClientRect();
    return { x: (event.clientX - box.left) / box.width, y: (event.clientY - box.top) / box.height };
  };
  const within = (event) => {
    const box = panel.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  };
  const dragged = (event) => press && Math.hypot(event.clientX - press.clientX, event.clientY - press.clientY) > DRAG;
  // One question at a time, so that none queue behind a busy kernel.
  const ask = () => {
    asked = latest;
    if (asked) model.send({ type: "hover", ...place(asked) });
  };
  const answer = ({ text, picks }) => {
    if (!asked) return;
    tip.hidden = !text || !latest;
    tip.textContent = text;
    image.style.cursor = picks ? "pointer" : text ? "crosshair" : "";
    const [left, top] = within(asked);
    tip.style.left = `${left + 14 + tip.offsetWidth > panel.clientWidth ? left - 10 - tip.offsetWidth : left + 14}px`;
    tip.style.top = `${top - 8 - tip.offsetHeight}px`;
    if (latest === asked) asked = null;
    else ask();
  };
  model.on("msg:custom", answer);

  on("pointermove", (event) => {
    latest = dragged(event) ? null : event;
    if (!latest) {
      const [[x0, y0], [x1, y1]] = [within(press), within(event)];
      const sides = { left: Math.min(x0, x1), top: Math.min(y0, y1), width: x1 - x0, height: y1 - y0 };
      for (const side in sides) frame.style[side] = `${Math.abs(sides[side])}px`;
      [tip.hidden, frame.hidden] = [true, false];
    } else if (!asked) ask();
  });
  on("load", () => asked || ask()); // the picture may change under a pointer that rests
  on("pointerleave", () => ([latest, tip.hidden] = [null, true]));
  on("pointerdown", (event) => {
    if (event.button) return;
    press = event;
    image.setPointerCapture(event.pointerId);
  });
  on("pointerup", (event) => {
    const end = place(event);
    clearTimeout(click);
    if (dragged(event)) model.send({ type: "zoom", ...place(press), x1: end.x, y1: end.y });
    else if (press) click = setTimeout(() => model.send({ type: "click", ...end }), DOUBLE);
    [press, frame.hidden] = [null, true];
  });
  on("pointercancel", () => ([press, frame.hidden] = [null, true]));
  on("dblclick", () => {
    clearTimeout(click);
    model.send({ type: "reset" });
  });
  signal.addEventListener("abort", () => {
    model.off("msg:custom", answer);
    tip.remove();
    frame.remove();
  });
}

function addCopy(panel, signal) {
  const code = panel.querySelector(".fdaxr-code");
  const button = element(code, "button", "jupyter-button fdaxr-copy");
  button.textContent = "Copy";
  button.addEventListener("click", async () => {
    const source = code.querySelector("pre");
    try {
      await navigator.clipboard.writeText(source.textContent);
    } catch {
      // A page that is not secure has no clipboard of that kind.
      getSelection().selectAllChildren(source);
      if (!document.execCommand("copy")) return;
    }
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = "Copy"), 1200);
  });
  signal.addEventListener("abort", () => button.remove());
}

export default {
  render({ model, el }) {
    const end = new AbortController();
    // The widgets around this one may reach the page later than it does.
    const waiting = setInterval(() => {
      const panel = el.closest(".fdaxr-panel");
      const image = panel?.querySelector("img.widget-image");
      if (!image || !panel.isConnected || !panel.querySelector(".fdaxr-code")) return;
      clearInterval(waiting);
      watchScreen(model, panel, end.signal);
      watchPointer(model, panel, image, end.signal);
      addCopy(panel, end.signal);
    }, 50);
    return () => {
      clearInterval(waiting);
      end.abort();
    };
  },
};
