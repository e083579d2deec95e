/** The same as in package.json; a test keeps them so. */
export const VERSION = "0.1.0";
