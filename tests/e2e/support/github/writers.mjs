/** Whose an object is, in the walks of GitHub's published APIs. A look-up finds each by their number or their commit. */

export const MEMBER = { login: "member", association: "MEMBER", repo: "acme/app", number: 1, sha: "a".repeat(40) };
export const STRANGER = { login: "rando", association: "NONE", repo: "acme/app", number: 2, sha: "f".repeat(40) };
/** The stranger, in a repository of their own. */
export const VISITOR = { ...STRANGER, association: "OWNER", repo: "rando/STRANGERS-NAME" };
/** The same, where the repository's name may show. */
export const FORK = { ...VISITOR, repo: "rando/fork" };
