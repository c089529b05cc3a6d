// A file's identity, exactly as storage/identity.py gives it, for a file that is not uploaded yet.

const WHOLE_BYTES = 2 ** 20;
const BLOCK_BYTES = 2 ** 14;
const BYTES_PER_BLOCK = 2 ** 24;
const FEWEST_BLOCKS = 4;
const MOST_BLOCKS = 64;

/** Resolves to null on a page that is not secure, where a browser offers no hashing. */
export async function identityOf(file) {
  if (!crypto.subtle) return null;
  const sample = file.size <= WHOLE_BYTES ? file : new Blob(blocksOf(file));
  const hash = new Uint8Array(await crypto.subtle.digest("SHA-256", await sample.arrayBuffer()));
  const digits = [...hash.slice(0, 8)].map((byte) => byte.toString(16).padStart(2, "0"));
  return `${file.size}-${digits.join("")}`;
}

function blocksOf(file) {
  const count = Math.min(FEWEST_BLOCKS + Math.floor(file.size / BYTES_PER_BLOCK), MOST_BLOCKS);
  return Array.from({ length: count }, (_, number) => {
    const offset = Math.floor(((file.size - BLOCK_BYTES) * number) / (count - 1));
    return file.slice(offset, offset + BLOCK_BYTES);
  });
}
