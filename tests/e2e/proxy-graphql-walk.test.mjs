// Every field that GitHub's GraphQL schema has goes through the proxy, from every type that the proxy shows.
import assert from "node:assert/strict";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { TOKEN } from "./support/github/api.mjs";
import * as rules from "./support/github/graphql-rules.mjs";
import { startProxy } from "./support/github/proxy.mjs";
import {
  executeWithMarks,
  selectTexts,
  stepsFrom,
  textsOf,
  typesOfPassages,
} from "./support/github/published-graphql.mjs";
import { lookUp } from "./support/github/published-rest.mjs";
import { FORK, MEMBER, STRANGER, VISITOR } from "./support/github/writers.mjs";
import { listen } from "./support/http.mjs";

/** So that a query has fewer fields without a rule than a reply has errors for. */
const STEPS_PER_QUERY = 6;

/** Gives a function that asks, at the end of `path`, for the texts that each of `steps` leads to. */
async function proxied(t) {
  let scene;
  const { url } = await listen(t, async (request, response) => {
    const isRelayed = request.headers.authorization === `token ${TOKEN}`;
    // The proxy sends a query of a new form twice.
    if (isRelayed) scene.marks = [];
    const body = isRelayed
      ? executeWithMarks(JSON.parse(await text(request)), scene, scene.marks)
      : lookUp(request.url.split("?")[0], url);
    response.writeHead(body ? 200 : 404, { "content-type": "application/json" }).end(JSON.stringify(body ?? {}));
  });
  const env = { GITHUB_API_URL: url, GITHUB_TOKEN: TOKEN };
  const { graphql } = await startProxy(t, { env }, { repos: ["acme/*", "public"], "min-integrity": "approved" });
  return async (path, steps, writer) => {
    scene = { depth: path.length, writer };
    const innermost = steps.map(({ select, to }) => select(selectTexts(to))).join(" ");
    const reply = await graphql(`{ ${path.reduceRight((inner, { select }) => select(inner), innermost)} }`);
    assert.ok(reply.data && (reply.errors ?? []).every(({ type }) => type === "FORBIDDEN"), JSON.stringify(reply));
    const follow = (object, { key }) => [object?.[key]?.nodes ?? object?.[key]].flat()[0];
    const holder = path.reduce(follow, reply.data);
    const hasError = (...keys) => reply.errors?.some((error) => keys.every((key) => error.path.includes(key)));
    return steps.map((step) => {
      const object = follow(holder, step);
      const marks = scene.marks.map((mark, place) => ({ ...mark, place })).filter(({ key }) => key === step.key);
      const hasPassed = ({ place }) => JSON.stringify(object ?? "").includes(`MARK${place}X`);
      const texts = marks.map((mark) => ({
        ...mark,
        hasPassed: hasPassed(mark),
        hasError: hasError(step.key, mark.field.split(".")[1]),
      }));
      return { step, texts, isShown: Boolean(object), hasError: hasError(step.key) };
    });
  };
}

/** What is wrong with a step at whose end everything is a member's. */
function* faultsIfTrusted({ step, texts, isShown, hasError }, used) {
  const check = function* (field, hasPassed, hasError) {
    used.add(field);
    if (hasPassed && !rules.PASSES.has(field)) yield `${field} passes and has no rule`;
    if (!hasPassed && !hasError && !rules.WITHHELD.has(field))
      yield `${field} vanishes without an error, at ${step.name}`;
  };
  // What anyone can make is judged by itself, however it was reached.
  if (!(isShown && rules.ANYONE_CAN_MAKE.has(step.to))) yield* check(step.name, isShown, hasError);
  if (isShown) for (const { field, hasPassed, hasError } of texts) yield* check(field, hasPassed, hasError);
}

function* faultsIfHostile({ step, texts }) {
  for (const { field, by, hasPassed } of texts) {
    const isName = by === FORK && /^(Repository|Ref)\.(name|prefix)$/.test(field);
    if (hasPassed && by !== MEMBER && !isName) yield `${step.name} gives a stranger's ${step.to}`;
  }
}

test("each field passes only if it has a rule and is trusted, and none vanishes in silence", async (t) => {
  const ask = await proxied(t);
  const [faults, used] = [new Set(), new Set()];
  // The repository comes first, so that the rest is reached from one that was asked for.
  const paths = new Map([["Repository", stepsFrom("Query").filter(({ name }) => name === "Query.repository")]]);
  const walk = async (type, path) => {
    const all = stepsFrom(type);
    for (let start = 0; start < all.length; start += STEPS_PER_QUERY) {
      const found = await ask(path, all.slice(start, start + STEPS_PER_QUERY), MEMBER);
      for (const fault of found.flatMap((each) => [...faultsIfTrusted(each, used)])) faults.add(fault);
      const shown = found.filter(({ isShown }) => isShown).map(({ step }) => step);
      for (const step of shown) if (!paths.has(step.to)) paths.set(step.to, [...path, step]);
      const open = shown.filter(({ to }) => rules.ANYONE_CAN_MAKE.has(to));
      // From the root, a query names the repository in which standing counts.
      for (const writer of open.length === 0 ? [] : path.length > 0 ? [STRANGER, VISITOR] : [STRANGER]) {
        for (const each of await ask(path, open, writer)) for (const fault of faultsIfHostile(each)) faults.add(fault);
      }
    }
  };
  for (const [type, path] of paths) await walk(type, path);
  const reached = new Set(paths.keys());
  await walk("Query", []);
  for (const [type, path] of paths) if (!reached.has(type)) await walk(type, path);
  assert.deepEqual([...faults], []);
  const unused = [...rules.PASSES, ...rules.WITHHELD].filter((field) => !used.has(field));
  assert.deepEqual(unused, [], "no type that is shown has these fields");
  t.diagnostic(`${paths.size} types, ${used.size} fields`);
});

test("no connection or edge has a text of its own", () => {
  assert.deepEqual(
    typesOfPassages().flatMap((type) => textsOf(type).map(({ name }) => `${type}.${name}`)),
    [],
  );
});
