/** A word that `sh` reads back as itself. */
export const shellWord = (word: string): string =>
  /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;

/** One word is a script as it stands. Several are a command and its arguments, each of which stays one word. */
export const scriptOf = (words: readonly string[]): string =>
  words.length === 1 ? words.join("") : words.map(shellWord).join(" ");
