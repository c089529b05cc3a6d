// Read when an MP4 or MOV was made and how long it is, from its first boxes (ISO 14496-12).

const SECONDS_FROM_1904_TO_1970 = 2082844800;
const MOST_BOXES = 30;

/** Resolves to `created` and `duration_s`, as far as they are there. */
export async function movieHeader(file) {
  try {
    const movie = await find(file, "moov", 0, file.size);
    const { start } = await find(file, "mvhd", movie.start, movie.end);
    const view = await read(file, start, 32);
    const isWide = view.getUint8(0) === 1;
    const number = (narrow, wide) => (isWide ? Number(view.getBigUint64(wide)) : view.getUint32(narrow));
    const created = number(4, 4) - SECONDS_FROM_1904_TO_1970;
    const duration_s = number(16, 24) / view.getUint32(isWide ? 20 : 12);
    return { created: created > 0 && created < 7e9 ? created : null, duration_s: duration_s > 0 && duration_s < 1e6 ? duration_s : null };
  } catch {
    return {}; // it is another kind of file, or it is cut off
  }
}

async function find(file, type, from, to) {
  for (let at = from, count = 0; at < to && count < MOST_BOXES; count++) {
    const view = await read(file, at, 16);
    const isLarge = view.getUint32(0) === 1;
    const size = isLarge ? Number(view.getBigUint64(8)) : view.getUint32(0) || to - at;
    if (String.fromCharCode(...new Uint8Array(view.buffer, 4, 4)) === type) return { start: at + (isLarge ? 16 : 8), end: at + size };
    at += size;
  }
  throw new Error(`It has no box ${type}.`);
}

const read = async (file, start, length) => new DataView(await file.slice(start, start + length).arrayBuffer());
