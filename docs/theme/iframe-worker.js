// A page opened from disk may not start a web worker, and the search runs in one. There, this runs
// the worker's script in a hidden frame. Zensical knows the file by its name, and then fetches no
// script of its own for this from the web.
if (location.protocol === "file:") {
  window.Worker = class {
    constructor(url) {
      this.frame = document.createElement("iframe");
      this.frame.hidden = true;
      document.body.append(this.frame);
      this.scope = this.frame.contentWindow;
      this.scope.postMessage = (data) => this.onmessage?.({ data: structuredClone(data) });
      const script = this.scope.document.createElement("script");
      script.src = url;
      this.loaded = new Promise((resolve) => (script.onload = resolve));
      this.scope.document.head.append(script);
    }

    postMessage(data) {
      this.loaded.then(() => this.scope.onmessage({ data: this.scope.structuredClone(data) }));
    }

    terminate() {
      this.frame.remove();
    }
  };
}
