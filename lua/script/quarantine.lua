-- The duplicates that the plan gives up. Their file was written with the plan, and the application may have changed
-- them since. No row is removed before a file holds it as it is.
local fio = require('fio')
local plan = require('spacecheck.plan')
local bytes = require('spacecheck.values.bytes')
local convert = require('spacecheck.values.convert')
local mp = require('spacecheck.values.msgpack')
local session = require('spacecheck.script.session')

local quarantine = {}
local SCRIPT = debug.getinfo(1, 'S').source:match('^@(.*)')

-- `name` is the row's primary key, or all its bytes if its twin has the same key. `line` starts its line in the file.
function quarantine.planned(task)
    local list = {}
    for name, line, row, twin, index in task.removals:gmatch('(%x+) (%x+) (%x+) (%x+) (%x+)') do
        table.insert(list, {name = string.fromhex(name), line = string.fromhex(line), row = bytes.from_hex(row),
            twin = bytes.from_hex(twin), index = string.fromhex(index)})
    end
    return list
end

-- The plan knows of duplicates that this server does not see, so its word stands while both keys are as it saw them.
function quarantine.is_still_duplicate(task, removal, row, twin)
    local function key_fields(tuple)
        local converted, fields = convert.row(task.rules, bytes.of(tuple)), {}
        for i, part in ipairs(box.space[task.id].index[removal.index].parts) do
            fields[i] = mp.values_at(converted, {part.fieldno})[1] or ''
        end
        return table.concat(fields)
    end
    return twin ~= nil and key_fields(twin) == key_fields(removal.twin) and key_fields(row) == key_fields(removal.row)
end

local function write_whole(path, text)
    local file = fio.open(path .. '.new', {'O_WRONLY', 'O_CREAT', 'O_TRUNC'}, tonumber('640', 8))
    local folder = file and fio.open(fio.dirname(path), {'O_RDONLY'})
    local ok = folder and file:write(text) and file:fsync() and fio.rename(path .. '.new', path) and folder:fsync()
    for _, handle in pairs({file, folder}) do handle:close() end
    return ok
end

local function correct(path, fates)
    local file, lines, missing, differs = io.open(path), {}, table.copy(fates), false
    if not file and fio.path.exists(path) then return false end
    for line in (file and file:read('*a') or ''):gmatch('[^\n]+') do
        local start, row = line:match('^(.*"tupleHex":")(%x*)')
        if fates[start] == nil or fates[start] == row then table.insert(lines, line .. '\n') else differs = true end
        if start and fates[start] == row then missing[start] = nil end
    end
    if file then file:close() end
    for start, row in pairs(missing) do
        if row then table.insert(lines, start .. row .. '"}\n') end
        differs = differs or row
    end
    if differs then session.quarantine = path end
    return not differs or write_whole(path, table.concat(lines))
end

-- By the start of its line, `fates` has the hex of each row that is about to go, and false for each that stays.
function quarantine.record(task, fates)
    if SCRIPT and correct(fio.pathjoin(fio.dirname(SCRIPT), 'quarantine.jsonl'), fates) then return end
    local own = fio.pathjoin(fio.abspath(box.cfg.memtx_dir), ('spacecheck-quarantine-%s.jsonl'):format(plan.id))
    if correct(own, fates) then return end
    session.fail('the rows to remove from %s cannot be written to a quarantine file', task.name)
end

return quarantine
