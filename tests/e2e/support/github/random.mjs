/** Seeded content, policies and GraphQL queries for the leak test. */
import { getNamedType, isAbstractType, isLeafType } from "graphql";
import { schema } from "./graphql.mjs";

export const LEVELS = ["none", "unapproved", "approved", "merged"];
const REPOS = { "acme/app": false, "acme/vault": true, "other/site": false };
/** Login, association and level. */
const AUTHORS = [
  ["writer", "NONE", 2],
  ["member", "MEMBER", 2],
  ["github-actions[bot]", "NONE", 2],
  ["github-actions", "NONE", 0],
  ["helper", "CONTRIBUTOR", 1],
  ["stranger", "NONE", 0],
  ["mallory", "NONE", 0],
];

/** Gives a function that picks one of a list. */
export function picker(seed) {
  let state = seed + 1;
  return (list) => {
    state = (state * 48_271) % 2_147_483_647;
    return list[(state >> 4) % list.length];
  };
}

/**
 * Each text is a unique mark. Whether it passes is worked out here from what was chosen, by the rules
 * that docs/reference/guards.md states.
 */
export function randomContent(pick, { scope, minimum, blocks }) {
  const passing = new Set();
  let [marks, ids] = [0, 0];
  const mark = (passes) => {
    marks += 1;
    if (passes) passing.add(`MARK${marks}X`);
    return `MARK${marks}X`;
  };
  const repoOf = (name, isPrivate) => {
    const isReadable = { all: true, public: !isPrivate }[scope] ?? name.startsWith("acme/");
    const written = ({ floor = 0, isTitled = false, isReachable = true }) => {
      const [author, association, own] = pick(AUTHORS);
      const labels = isTitled ? pick([[], [], ["safe"], ["hold"]]) : [];
      const content = isTitled && pick([false, false, "HEART", "CONFUSED"]);
      const isRaised = isPrivate || labels.includes("safe") || content === "HEART";
      const level = labels.includes("hold") || content === "CONFUSED" ? 0 : Math.max(own, floor, isRaised ? 2 : 0);
      const passes = isReadable && level >= minimum && !(blocks && author === "mallory");
      ids += 1;
      const reactions = content ? [{ content, by: "writer" }] : [];
      return { id: ids, author, association, labels, reactions, passes, body: mark(passes && isReachable) };
    };
    const titled = (number, floor) => {
      const item = written({ floor, isTitled: true });
      return { ...item, number, title: mark(item.passes), comments: [written({}), written({})] };
    };
    const other = () => `${pick(Object.keys(REPOS))}#${pick([1, 2, 3])}`;
    const pull = (number) => {
      const [fork, merged] = [pick([true, false]), pick([true, false, false])];
      const item = titled(number, merged ? 3 : 2 - fork);
      const sha = `${number}`.repeat(40);
      return {
        ...item,
        fork,
        merged,
        sha,
        diff: mark(item.passes),
        closes: pick([1, 2, 3]),
        threads: [[written({}), written({})]],
      };
    };
    return {
      private: isPrivate,
      roles: { writer: "write" },
      files: { "a.md": mark(isReadable) },
      issues: [1, 2, 3].map((number) => ({ ...titled(number), parent: other(), mentions: [other()] })),
      pulls: [4, 5].map(pull),
    };
  };
  const repos = Object.fromEntries(Object.entries(REPOS).map(([name, isPrivate]) => [name, repoOf(name, isPrivate)]));
  return { content: { repos }, passing, withheld: marks - passing.size };
}

const TEXTS = "title body bodyText text message messageHeadline diffHunk diff path".split(" ");
const LINKS =
  `repository repositories repositoryOwner owner node nodes edges search issue issues pullRequest pullRequests
  issueOrPullRequest parent comments timelineItems source target commits commit history files file object ref defaultBranchRef
  reviewThreads closingIssuesReferences userContentEdits baseRepository`.split(/\s+/);
const TYPES =
  "Repository Issue PullRequest IssueComment PullRequestReviewComment PullRequestReviewThread CrossReferencedEvent Commit Blob Organization".split(
    " ",
  );

/** A walk through the schema, with aliases and both kinds of fragment. `ids` are nodes to start from. */
export function randomQuery(pick, ids) {
  const fragments = [];
  let names = 0;
  const argument = ({ name }) => {
    const [owner, own] = pick(Object.keys(REPOS)).split("/");
    const revision = pick(["main", "refs/pull/4/head", "5".repeat(40)]);
    const texts = {
      owner,
      login: owner,
      name: own,
      id: pick(ids),
      path: "a.md",
      qualifiedName: revision,
      expression: pick([revision, `${revision}:a.md`]),
    };
    const others = { first: 5, number: pick([1, 2, 3, 4, 5]), ids: JSON.stringify([pick(ids), pick(ids)]) };
    const value = name in texts ? JSON.stringify(texts[name]) : others[name];
    return value === undefined ? [] : [`${name}: ${value}`];
  };
  const field = ({ name, type, args }, depth) => {
    const given = name === "search" ? ['query: "a"', "type: ISSUE", "first: 9"] : args.flatMap(argument);
    const named = getNamedType(type);
    names += 1;
    const start = `f${names}: ${name}${given.length > 0 ? `(${given.join(", ")})` : ""}`;
    return isLeafType(named) ? start : `${start} { ${selections(named, depth - 1)} }`;
  };
  const selections = (type, depth) => {
    if (isAbstractType(type)) {
      const possible = schema.getPossibleTypes(type).filter(({ name }) => TYPES.includes(name));
      return `__typename ${possible.map((each) => inFragment(each, depth)).join(" ")}`;
    }
    const all = Object.values(type.getFields());
    const links = depth > 0 ? all.filter(({ name }) => LINKS.includes(name)) : [];
    const chosen = [...all.filter(({ name }) => TEXTS.includes(name)), ...(links.length > 0 ? [pick(links)] : [])];
    return `__typename ${chosen.map((each) => field(each, depth)).join(" ")}`;
  };
  const inFragment = (type, depth) => {
    const inside = `on ${type.name} { ${selections(type, depth - 1)} }`;
    if (pick([true, false])) return `... ${inside}`;
    fragments.push(`fragment F${fragments.length} ${inside}`);
    return `...F${fragments.length - 1}`;
  };
  const roots = [1, 2, 3].map(() => selections(schema.getQueryType(), 8));
  return `{ ${roots.join(" ")} } ${fragments.join(" ")}`;
}
