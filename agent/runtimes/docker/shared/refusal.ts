/** An answer in the engine's own form, which Docker clients print as "Error response from daemon: ...". */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export const notAllowed = (what: string, advice = "Use docker: dind for that."): Refusal =>
  new Refusal(403, `evenkeel: ${what} is not allowed with docker: shared. ${advice}`);
