/* Arm's MPS2 board with the AN386 image. `limits` also uses the 16 MiB at 0x21000000. */
MEMORY
{
  FLASH : ORIGIN = 0x00000000, LENGTH = 4M
  RAM : ORIGIN = 0x20000000, LENGTH = 4M
}
