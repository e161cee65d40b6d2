// Preloaded into server-everything, which would listen on every interface. Only the URL goes to stdout.
import { Server } from "node:net";

const { listen } = Server.prototype;
Server.prototype.listen = function (_port, listening) {
  this.once("listening", () => process.stdout.write(`http://127.0.0.1:${this.address().port}\n`));
  return listen.call(this, 0, "127.0.0.1", listening);
};
console.log = console.error;
