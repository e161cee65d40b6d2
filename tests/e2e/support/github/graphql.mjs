/** GitHub's GraphQL API: any query is validated and executed against the schema that GitHub publishes. */
import { schema as published } from "@octokit/graphql-schema";
import {
  buildClientSchema,
  getNamedType,
  isAbstractType,
  isEnumType,
  isListType,
  isNonNullType,
  isObjectType,
  parse,
  execute as run,
  validate,
} from "graphql";
import { linked, MAIN_SHA, numbered, pullAt, search, TIME } from "./world.mjs";

export const schema = buildClientSchema(published.json, { assumeValid: true });

const SCALARS = { Int: 0, Float: 0, Boolean: false, DateTime: TIME, URI: "https://github.com/" };

/** What a field that the world says nothing of holds. */
function emptyValue(type) {
  const named = getNamedType(type);
  if (isListType(type.ofType ?? type) || isListType(type)) return [];
  if (named.name.endsWith("Connection")) return connection([])({ first: 1 });
  if (!isNonNullType(type)) return null;
  if (isEnumType(named)) return named.getValues()[0].name;
  if (isAbstractType(named)) return { __typename: schema.getPossibleTypes(named)[0].name };
  return isObjectType(named) ? {} : (SCALARS[named.name] ?? "");
}

function fieldResolver(source, args, _context, { fieldName, returnType }) {
  if (!(fieldName in source)) return emptyValue(returnType);
  return typeof source[fieldName] === "function" ? source[fieldName](args) : source[fieldName];
}

function connection(items, shape = (item) => item, edge = () => ({})) {
  return ({ first, last, after }) => {
    const start = last ? Math.max(0, items.length - last) : Number(after ?? 0);
    const size = first ?? last ?? 0;
    if (size > 100) throw new Error("Requesting more than 100 records on a connection exceeds the limit.");
    const [page, end] = [items.slice(start, start + size), Math.min(items.length, start + size)];
    return {
      totalCount: items.length,
      issueCount: items.length,
      nodes: () => page.map(shape),
      edges: () => page.map((item, place) => ({ node: shape(item), cursor: `${start + place + 1}`, ...edge(item) })),
      pageInfo: { hasNextPage: end < items.length, hasPreviousPage: start > 0, endCursor: `${end}` },
    };
  };
}

function actor(login) {
  if (!login) return null;
  return { __typename: login.endsWith("[bot]") ? "Bot" : "User", id: `U_${login}`, login: login.replace("[bot]", "") };
}

function rootOf(world) {
  const node = (item) => (item ? { __typename: item.type, id: item.nodeId, ...SHAPES[item.type](item) } : null);
  const authored = (item) => ({
    url: item.url,
    body: item.body ?? "",
    bodyText: item.body ?? "",
    author: actor(item.author),
    authorAssociation: item.association,
    lastEditedAt: item.editedAt ?? null,
    repository: () => node(item.repo),
    reactions: connection(item.reactions, ({ content, by, at }) => ({
      content,
      user: actor(by),
      createdAt: at ?? TIME,
    })),
    userContentEdits: connection([item], () => ({ diff: item.formerBody ?? item.body })),
  });
  const titled = (item) => ({
    ...authored(item),
    number: item.number,
    title: item.title ?? "",
    state: item.merged ? "MERGED" : "OPEN",
    labels: connection(item.labels, (name) => ({ name })),
    comments: connection(item.comments, node),
    timelineItems: connection([...item.comments, ...(item.mentions ?? [])], (each) =>
      each.type
        ? node(each)
        : { __typename: "CrossReferencedEvent", source: node(linked(world, each)), target: node(item) },
    ),
  });
  const commit = (repo, { sha, message, author }, content) => ({
    __typename: "Commit",
    id: `C_${repo.name}_${sha}`,
    oid: sha,
    message: message ?? "",
    messageHeadline: message ?? "",
    author: { name: author, user: actor(author) },
    repository: () => node(repo),
    file: () => ({ name: "a.md", repository: node(repo), object: blob(repo, content) }),
    // A workflow's runs include those of forks, whose jobs the fork names.
    checkSuites: connection([repo.pulls], (pulls) => ({
      workflowRun: { workflow: { runs: connection(pulls, runOf) } },
    })),
    history: connection(sha === MAIN_SHA ? repo.commits : [{ sha, message, author }], (each) => commit(repo, each)),
  });
  const runOf = (pull) => ({ checkSuite: { checkRuns: connection([{ name: pull.diff ?? "" }]) } });
  const blob = (repo, text) => ({ __typename: "Blob", text, repository: () => node(repo) });
  const headOf = (pull) => commit(pull.repo, { ...pull, message: pull.diff }, pull.diff);
  const mainOf = (repo) => commit(repo, { sha: MAIN_SHA }, repo.files["a.md"]);
  const ref = (repo, name) => {
    const pull = pullAt(repo, name);
    const prefix = pull ? "refs/pull/" : "refs/heads/";
    return {
      name: name.replace(prefix, ""),
      prefix,
      repository: node(repo),
      target: pull ? headOf(pull) : mainOf(repo),
    };
  };
  const SHAPES = {
    Repository: (repo) => ({
      name: repo.name.split("/")[1],
      nameWithOwner: repo.name,
      owner: owner(repo.name.split("/")[0]),
      url: repo.url,
      description: repo.description,
      isPrivate: Boolean(repo.private),
      hasIssuesEnabled: true,
      parent: () => node(repo.parent && world.repo(repo.parent)),
      tempCloneToken: repo.private ? "clone-token" : null,
      defaultBranchRef: () => ref(repo, "main"),
      ref: ({ qualifiedName }) => ref(repo, qualifiedName),
      object: ({ expression, oid }) => {
        const [revision, path] = (expression ?? oid).split(":");
        const pull = pullAt(repo, revision);
        if (path) return blob(repo, pull ? pull.diff : repo.files[path]);
        return pull ? headOf(pull) : mainOf(repo);
      },
      issues: connection(repo.issues, node),
      pullRequests: connection(repo.pulls, node),
      discussions: connection(repo.discussions, node),
      issue: ({ number }) => node(repo.issues.find((item) => item.number === number)),
      pullRequest: ({ number }) => node(repo.pulls.find((item) => item.number === number)),
      discussion: ({ number }) => node(repo.discussions.find((item) => item.number === number)),
      issueOrPullRequest: ({ number }) => node(numbered(repo, number)),
      collaborators: ({ login, ...page }) => {
        if (repo.hidesRoles) throw new Error("You do not have permission to view repository collaborators.");
        const logins = Object.keys(repo.roles).filter((each) => !login || each === login);
        return connection(logins, actor, (each) => ({ permission: repo.roles[each].toUpperCase() }))(page);
      },
    }),
    Issue: (issue) => ({ ...titled(issue), parent: () => node(linked(world, issue.parent)) }),
    PullRequest: (pull) => ({
      ...titled(pull),
      merged: Boolean(pull.merged),
      isCrossRepository: Boolean(pull.fork),
      headRefName: pull.branch ?? "topic",
      baseRefName: "main",
      baseRepository: () => node(pull.repo),
      commits: connection(pull.sha ? [pull] : [], () => ({ commit: headOf(pull), pullRequest: node(pull) })),
      files: connection([pull], () => ({ path: pull.diff ?? "" })),
      reviews: connection(pull.reviews, node),
      reviewThreads: connection(pull.threads, node),
      closingIssuesReferences: connection(pull.closes ? [numbered(pull.repo, pull.closes)] : [], node),
    }),
    Discussion: titled,
    IssueComment: (comment) => ({ ...authored(comment), issue: () => node({ ...comment.on, type: "Issue" }) }),
    PullRequestReview: (review) => ({ ...authored(review), state: "COMMENTED", pullRequest: () => node(review.on) }),
    PullRequestReviewComment: (comment) => ({
      ...authored(comment),
      diffHunk: comment.on.diff ?? "",
      pullRequest: () => node(comment.on),
    }),
    PullRequestReviewThread: (thread) => ({
      comments: connection(thread.comments, node),
      repository: () => node(thread.repo),
      pullRequest: () => node(thread.on),
    }),
    DiscussionComment: (comment) => ({
      ...authored(comment),
      discussion: () => node(comment.on),
      replies: connection(comment.replies ?? [], node),
    }),
  };
  const owner = (login) => {
    const own = world.repos.filter((repo) => repo.name.startsWith(`${login}/`));
    return {
      __typename: "Organization",
      login,
      repositories: connection(own, node),
      repository: ({ name }) => node(world.repo(`${login}/${name}`)),
    };
  };
  const byId = (id) => {
    // An object of any type, with nothing in it.
    if (id.startsWith("bare:")) return { __typename: id.slice("bare:".length) };
    const [, name, sha] = id.match(/^C_(.+)_(\w+)$/) ?? [];
    return name ? SHAPES.Repository(world.repo(name)).object({ oid: sha }) : node(world.nodes.get(id));
  };
  return {
    repository: ({ owner, name }) => node(world.repo(`${owner}/${name}`)),
    repositoryOwner: ({ login }) => owner(login),
    organization: ({ login }) => owner(login),
    node: ({ id }) => byId(id),
    nodes: ({ ids }) => ids.map(byId),
    resource: ({ url }) => node([...world.nodes.values()].find((item) => item.url === url)),
    // GitHub pages a search forwards even when asked for the `last`, and gh relies on that.
    search: ({ query, type, last, first = last, after }) =>
      connection(type === "REPOSITORY" ? world.repos : search(world, query), node)({ first, after }),
    viewer: { ...actor("the-token"), email: "own-address@example.test", repositories: connection(world.repos, node) },
  };
}

export async function execute(world, { query, variables, operationName }) {
  const document = parse(query);
  // GitHub lets an issue's `state` stand beside a pull request's, and gh relies on that.
  const errors = validate(schema, document).filter(({ message }) => !message.includes("conflicting types"));
  if (errors.length > 0) return { errors };
  return run({ schema, document, variableValues: variables, operationName, rootValue: rootOf(world), fieldResolver });
}
