// Plays a night as if it were one video. Two elements take turns, so the next clip is always ready.

import { request } from "../api.js";
import { clamp } from "../page.js";

const KEPT_CLIPS = 60;
const CLIP_FPS = 10;

export class Player {
  /** The cursor, in seconds. While a clip plays, it follows the clip. */
  time = 0;
  speed = 1;
  isPlaying = false;
  isMagnified = false;
  /** Why there is no picture, or "". */
  notice = "";
  #stopAt = Infinity;
  /** It rises with each seek, so that what an earlier one still waits for is dropped. */
  #latestSeek = 0;
  #isCued = false;
  #clips = new Map();
  #wanted = [];
  #isFetching = false;

  constructor(videos, path, { duration, clipLength }, onChange) {
    Object.assign(this, { videos, path, duration, clipLength, onChange });
    for (const video of videos) video.onended = () => video === this.videos[0] && this.#ended();
  }

  seek(time) {
    this.time = clamp(time, 0, this.duration - 0.05);
    this.#stopAt = Infinity;
    this.#show();
  }

  play(from = this.time, to = Infinity) {
    this.isPlaying = true;
    this.seek(from);
    this.#stopAt = to;
  }

  pause() {
    this.isPlaying = false;
    this.videos[0].pause();
    this.#follow();
    this.onChange();
  }

  setSpeed(speed) {
    this.speed = speed;
    for (const video of this.videos) video.playbackRate = video.defaultPlaybackRate = speed;
  }

  /** Name the moments that will be wanted next, most urgent first. */
  prepare(times) {
    this.#wanted = times.filter((time) => time < this.duration).map((time) => this.#numberAt(time));
    this.#fetchAhead();
  }

  async #show() {
    const seekId = ++this.#latestSeek;
    const number = this.#numberAt(this.time);
    const slow = setTimeout(
      () => seekId === this.#latestSeek && this.#setNotice("Cutting the clip…"),
      250,
    );
    this.#isCued = false;
    this.videos[0].pause();
    this.onChange();
    try {
      const url = await this.#clip(number, seekId);
      if (seekId !== this.#latestSeek) return;
      const video = this.videos.find(({ src }) => src === url) ?? this.videos[1];
      await cue(video, url, this.time - number * this.clipLength, () => seekId === this.#latestSeek);
      if (seekId !== this.#latestSeek) return;
      if (video !== this.videos[0]) this.videos.reverse();
      this.videos.forEach((each) => each.classList.toggle("shown", each === video));
      this.#isCued = true;
      this.#setNotice("");
      if (this.isPlaying)
        video.play().then(
          () => this.#tick(seekId),
          () => seekId === this.#latestSeek && this.pause(),
        );
      this.#cueNext(number + 1, seekId);
    } catch (problem) {
      if (seekId !== this.#latestSeek) return;
      this.isPlaying = false;
      this.#setNotice(`No video. ${problem.message}`);
    } finally {
      clearTimeout(slow);
    }
  }

  async #cueNext(number, seekId) {
    if (number * this.clipLength >= this.duration) return;
    const url = await this.#clip(number).catch(() => null);
    if (url && seekId === this.#latestSeek && this.isPlaying)
      await cue(this.videos[1], url, 0, () => seekId === this.#latestSeek).catch(() => {});
  }

  #tick(seekId) {
    if (seekId !== this.#latestSeek || !this.isPlaying) return;
    const frameBefore = Math.floor(this.time * CLIP_FPS);
    this.#follow();
    if (this.time >= this.#stopAt) return this.pause();
    // The traces are drawn again for each frame of the clip, and not for each of the screen.
    if (Math.floor(this.time * CLIP_FPS) !== frameBefore) this.onChange();
    requestAnimationFrame(() => this.#tick(seekId));
  }

  #follow() {
    const [video] = this.videos;
    const number = this.#numberAt(this.time);
    if (!this.#isCued) return;
    this.time = number * this.clipLength + Math.min(video.currentTime, this.clipLength - 0.01);
  }

  #ended() {
    const next = (this.#numberAt(this.time) + 1) * this.clipLength;
    if (!this.isPlaying || !this.#isCued) return;
    if (next >= Math.min(this.duration, this.#stopAt)) return this.pause();
    this.time = next;
    this.#show();
  }

  #setNotice(notice) {
    this.notice = notice;
    this.onChange();
  }

  #numberAt(time) {
    return Math.floor(Math.max(time, 0) / this.clipLength);
  }

  #pathOf(number) {
    return `${this.path}/clips/${number}${this.isMagnified ? "?magnify=true" : ""}`;
  }

  /** With `seekId`, a clip that is only being passed over is not asked for. */
  async #clip(number, seekId) {
    const path = this.#pathOf(number);
    if (seekId && !this.#clips.has(path)) {
      await new Promise((resolve) => setTimeout(resolve, 60));
      if (seekId !== this.#latestSeek) return null;
    }
    const clip = this.#clips.get(path) ?? request(path, { as: "blob" }).then(URL.createObjectURL);
    this.#clips.delete(path);
    this.#clips.set(path, clip);
    clip.catch(() => this.#clips.delete(path));
    if (this.#clips.size > KEPT_CLIPS) {
      const [[oldest, url]] = this.#clips;
      this.#clips.delete(oldest);
      url.then(URL.revokeObjectURL, () => {});
    }
    return clip;
  }

  /** One at a time, so that the browser always has a connection free to save an action. */
  async #fetchAhead() {
    if (this.#isFetching) return;
    this.#isFetching = true;
    while (this.#wanted.length) await this.#clip(this.#wanted.shift()).catch(() => {});
    this.#isFetching = false;
  }
}

/** Resolves when the element shows the frame at `offset` seconds into a clip, if that is still wanted. */
async function cue(video, url, offset, isWanted) {
  if (video.src !== url) video.src = url;
  if (video.readyState < video.HAVE_CURRENT_DATA && !video.seeking) await once(video, "loadeddata");
  if (!isWanted()) return; // A later seek may have set the time while the clip was loading.
  if (Math.abs(video.currentTime - offset) > 0.002) video.currentTime = offset;
  if (video.seeking) await once(video, "seeked");
}

function once(video, name) {
  const listening = new AbortController();
  const { signal } = listening;
  return new Promise((resolve, reject) => {
    video.addEventListener(name, resolve, { signal });
    video.addEventListener("error", () => reject(new Error("This browser cannot play H.264.")), {
      signal,
    });
  }).finally(() => listening.abort());
}
