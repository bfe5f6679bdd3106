-- Keeps a script from taking the memtx memory that the application needs.
--
-- Rows of about one size share slabs, and a slab is given back only when it is empty. So a row whose size changes takes
-- new memory, while its old place is of no use to rows of the new size.
local session = require('spacecheck.script.session')

local memory = {}
local MB, SLAB_WASTE, ROW_HEADER = 2^20, 1.3, 16
-- Indexes take their memory in pieces of this size.
local ARENA_SLAB = 16 * MB

local function free_bytes()
    local slabs = box.slab.info()
    local indexes = math.ceil((slabs.arena_used - slabs.items_used) / ARENA_SLAB) * ARENA_SLAB
    return slabs.quota_size - slabs.items_size - indexes
end

-- What is left to the application.
local function reserve() return math.min(box.slab.info().quota_size / 20, 256 * MB) end

local function megabytes_lacking(needed) return math.ceil((needed + reserve() - free_bytes()) / MB) end

local function raising(megabytes)
    local pieces = math.ceil((box.slab.info().quota_size + megabytes * MB) / ARENA_SLAB)
    return ('Raise it, which needs no restart: box.cfg({memtx_memory = %d * 2^20})'):format(pieces * ARENA_SLAB / MB)
end

function memory.require(needed, what)
    local lacking = needed > 0 and megabytes_lacking(needed) or 0
    if lacking <= 0 then return end
    session.fail('%s needs about %d MB more of memtx_memory than is free. %s', what, lacking, raising(lacking))
end

-- Before each batch that writes rows.
function memory.require_reserve(space)
    local lacking = space.engine == 'memtx' and megabytes_lacking(0) or 0
    if lacking <= 0 then return end
    session.fail('paused, to leave the rest of memtx_memory to the application. %s', raising(lacking + reserve() / MB))
end

function memory.for_copy(space)
    if space.engine ~= 'memtx' then return 0 end
    local needed = SLAB_WASTE * (tonumber(space:bsize()) + ROW_HEADER * space:len())
    for id = 0, 127 do needed = needed + (space.index[id] and tonumber(space.index[id]:bsize()) or 0) end
    return needed
end

-- What a rewritten row takes on average. With sizes 20 bytes apart, a row that grows by 5 moves one time in four.
function memory.for_rewrite(old_size, new_size)
    local spacing = math.max(8, new_size * 0.05)
    return (new_size + ROW_HEADER) * math.min(1, math.abs(new_size - old_size) / spacing)
end

-- A new tree stands beside the old one until it is whole. Indexes are built one at a time.
function memory.for_builds(space, steps)
    local most = 0
    for _, step in ipairs(steps) do
        local index = step.builds and (space.index[step.key[2]] or space.index[0])
        most = math.max(most, index and tonumber(index:bsize()) or 0)
    end
    return most
end

return memory
