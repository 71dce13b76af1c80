// Takes the place of `build.ts` when a bundler sets the conditions "browser" and "production".

export const IS_PRODUCTION_PAGE = true as boolean
