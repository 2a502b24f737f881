// The notebook's side of the playground. It only carries commands and answers between the page and the kernel.

function render({ model, el }) {
  const frame = document.createElement("iframe");
  frame.title = "The playground";
  frame.sandbox = "allow-scripts allow-downloads";
  frame.style.cssText = "width: 100%; height: 760px; border: 0";
  frame.srcdoc = model.get("page");
  const toKernel = (event) => event.source === frame.contentWindow && model.send(event.data);
  const toPage = (answer) => frame.contentWindow?.postMessage(answer, "*");
  window.addEventListener("message", toKernel);
  model.on("msg:custom", toPage);
  el.append(frame);
  return () => {
    window.removeEventListener("message", toKernel);
    model.off("msg:custom", toPage);
  };
}

export default { render };
