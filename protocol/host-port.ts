/** An IPv6 address is put in brackets, as in a URL. */
export const hostPort = (host: string, port: number): string => `${host.includes(":") ? `[${host}]` : host}:${port}`;
