// Read when an MP4 or MOV was made and how long it is, from its first boxes (ISO 14496-12).

const SECONDS_FROM_1904_TO_1970 = 2082844800;
const MOST_BOXES = 30;
// The service refuses absurd values, which a damaged header may hold.
const LATEST_CREATED_S = 7e9;
const LONGEST_DURATION_S = 1e6;

/** Resolves to `created` in seconds since 1970 and to `duration_s`, as far as they are there. */
export async function readMovieHeader(file) {
  try {
    const movie = await findBox(file, "moov", 0, file.size);
    const header = await findBox(file, "mvhd", movie.start, movie.end);
    const { creationTime, timescale, duration } = parseMovieHeader(
      await readBytes(file, header.start, 32),
    );
    return {
      created: positiveBelow(creationTime - SECONDS_FROM_1904_TO_1970, LATEST_CREATED_S),
      duration_s: positiveBelow(duration / timescale, LONGEST_DURATION_S),
    };
  } catch {
    return {}; // It is another kind of file, or it is cut off.
  }
}

/** Returns the fields of an `mvhd` box. Its version 1 has times of 64 bits. */
function parseMovieHeader(view) {
  if (view.getUint8(0) === 1) {
    return {
      creationTime: Number(view.getBigUint64(4)),
      timescale: view.getUint32(20),
      duration: Number(view.getBigUint64(24)),
    };
  }
  return {
    creationTime: view.getUint32(4),
    timescale: view.getUint32(12),
    duration: view.getUint32(16),
  };
}

/** Resolves to the offsets at which the content of the first box of a type starts and ends. */
async function findBox(file, type, from, to) {
  let offset = from;
  for (let count = 0; count < MOST_BOXES && offset < to; count++) {
    const view = await readBytes(file, offset, 16);
    let size = view.getUint32(0);
    let headerSize = 8;
    if (size === 1) {
      // The true size follows the type, in 64 bits.
      size = Number(view.getBigUint64(8));
      headerSize = 16;
    } else if (size === 0) {
      size = to - offset; // The box runs to the end.
    }
    const ownType = String.fromCharCode(...new Uint8Array(view.buffer, 4, 4));
    if (ownType === type) return { start: offset + headerSize, end: offset + size };
    offset += size;
  }
  throw new Error(`It has no box ${type}.`);
}

async function readBytes(file, start, length) {
  const buffer = await file.slice(start, start + length).arrayBuffer();
  return new DataView(buffer);
}

function positiveBelow(value, limit) {
  return value > 0 && value < limit ? value : null;
}
